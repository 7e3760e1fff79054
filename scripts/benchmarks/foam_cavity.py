"""The cavity at a Reynolds number of 1000 by OpenFOAM's simpleFoam, on graded squares."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from scipy.interpolate import RectBivariateSpline

from benchmarks import foam

_MESHES = {64: 1000, 192: 3000}
"""The cells along a side, and the iterations after which the answer has settled."""

_GRADING, _LOOKS = 8, 20

_FILES = {
    "system/blockMeshDict": """
        vertices ((0 0 0) (1 0 0) (1 1 0) (0 1 0) (0 0 1) (1 0 1) (1 1 1) (0 1 1));
        both ((1 1 GRADING) (1 1 INVERSE));
        blocks (hex (0 1 2 3 4 5 6 7) (CELLS CELLS 1) simpleGrading ($both $both 1));
        boundary (lid {type wall; faces ((3 7 6 2));}
                  walls {type wall; faces ((0 4 7 3) (2 6 5 1) (1 5 4 0));});
        defaultPatch {name sides; type empty;}""",
    "system/controlDict": """
        application simpleFoam; startFrom startTime; startTime 0; stopAt endTime; endTime END;
        deltaT 1; writeControl timeStep; writeInterval EVERY; writeFormat binary;
        runTimeModifiable false;""",
    "system/fvSchemes": """
        ddtSchemes {default steadyState;} gradSchemes {default Gauss linear;}
        divSchemes {default Gauss linear; div(phi,U) bounded Gauss linear;}
        laplacianSchemes {default Gauss linear orthogonal;}
        interpolationSchemes {default linear;} snGradSchemes {default orthogonal;}""",
    "system/fvSolution": """
        solvers {p {solver GAMG; smoother GaussSeidel; tolerance 1e-12; relTol 0.1;}
                 U {solver smoothSolver; smoother symGaussSeidel; tolerance 1e-12; relTol 0.1;}}
        SIMPLE {consistent yes; pRefCell 0; pRefValue 0;}
        relaxationFactors {equations {U 0.98;}}""",
    "0/U": """
        dimensions [0 1 -1 0 0 0 0]; internalField uniform (0 0 0);
        boundaryField {lid {type fixedValue; value uniform (1 0 0);} walls {type noSlip;}
                       sides {type empty;}}""",
    "0/p": """
        dimensions [0 2 -2 0 0 0 0]; internalField uniform 0;
        boundaryField {"lid|walls" {type zeroGradient;} sides {type empty;}}""",
}


def cavity(
    prefix: Path, folder: Path, places: Sequence[tuple[float, float]]
) -> Iterator[tuple[str, float, list[list[float]]]]:
    """Yield a name, the seconds so far and the velocities, at intervals during each mesh's run.

    Args:
        prefix: The conda environment that has OpenFOAM.
    """
    for cells, end in _MESHES.items():
        case, every = folder / f"simpleFoam_{cells}", end // _LOOKS
        words = {"CELLS": cells, "END": end, "EVERY": every, "GRADING": _GRADING}
        seconds = foam.solve(prefix, "simpleFoam", case, _FILES, **words, INVERSE=1 / _GRADING)

        half = _GRADING ** np.linspace(0, 1, cells // 2)
        widths = np.append(half, half[::-1]) / (2 * half.sum())
        centres = widths.cumsum() - widths / 2
        for iteration in range(every, end + 1, every):
            data = (case / str(iteration) / "U").read_bytes()
            start = data.index(b"(", data.index(b"internalField")) + 1
            U = np.frombuffer(data, float, 3 * cells**2, start).reshape(cells, cells, 3)
            splines = [RectBivariateSpline(centres, centres, U[..., i].T) for i in range(2)]
            found = [[float(each.ev(*at)) for each in splines] for at in places]
            yield f"simpleFoam, {cells}² cells", seconds[iteration - 1], found
