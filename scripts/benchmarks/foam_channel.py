"""The lift of the cylinder 2D-1 by OpenFOAM's simpleFoam, on graded quadrilaterals."""

import re
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks import foam, foam_cylinder

_SETTLED = 0.1
"""A run counts until its lift stays this near to its last one, as a share of that one's error."""

_FILES = {
    "system/controlDict": """
        application simpleFoam; startFrom startTime; startTime 0; stopAt endTime; endTime 20000;
        deltaT 1; writeControl timeStep; writeInterval 20000; writePrecision 12;
        runTimeModifiable false;
        functions {lift {type forces; libs (forces); patches (cylinder); rho rhoInf; rhoInf 1;
                         CofR (0 0 0); log false;}}""",
    "system/fvSchemes": """
        ddtSchemes {default steadyState;} gradSchemes {default Gauss linear;}
        divSchemes {default Gauss linear; div(phi,U) bounded Gauss linear;}
        laplacianSchemes {default Gauss linear corrected;}
        interpolationSchemes {default linear;} snGradSchemes {default corrected;}""",
    "system/fvSolution": """
        solvers {p {solver GAMG; smoother GaussSeidel; tolerance 1e-12; relTol 0.1;}
                 U {solver smoothSolver; smoother symGaussSeidel; tolerance 1e-12; relTol 0.1;}}
        SIMPLE {consistent yes; residualControl {p 1e-6; U 1e-6;}}
        relaxationFactors {equations {U 0.95;}}""",
    "0/U": """
        dimensions [0 1 -1 0 0 0 0]; internalField uniform (0.2 0 0);
        boundaryField {
            inlet {type exprFixedValue; value uniform (0.2 0 0); variables ("s = pos().y()/0.41");
                   valueExpr "vector(1.2*s*(1 - s), 0, 0)";}
            outlet {type zeroGradient;} "walls|cylinder" {type noSlip;} sides {type empty;}}""",
    "0/p": """
        dimensions [0 2 -2 0 0 0 0]; internalField uniform 0;
        boundaryField {"inlet|walls|cylinder" {type zeroGradient;}
                       outlet {type fixedValue; value uniform 0;} sides {type empty;}}""",
}


def lift(prefix: Path, factor: float, truth: float) -> tuple[float, int, float]:
    """Return the seconds, meshing included, the unknowns and the lift coefficient.

    Args:
        prefix: The conda environment that has OpenFOAM.
        factor: That of the cells' sizes.
        truth: The true lift, which shows in hindsight when the run could have stopped.
    """
    mesh = foam_cylinder.blocks(factor)
    with tempfile.TemporaryDirectory() as folder:
        case, start = Path(folder), time.perf_counter()
        seconds = foam.solve(prefix, "simpleFoam", case, _FILES | {"system/blockMeshDict": mesh})
        meshing = time.perf_counter() - start - seconds[-1]
        lifts = 500 * np.loadtxt(case / "postProcessing/lift/0/force.dat")[:, 2]
    unsettled = abs(lifts - lifts[-1]) > _SETTLED * abs(lifts[-1] - truth)
    cells = sum(int(m) * int(n) for m, n in re.findall(r"\((\d+) (\d+) 1\) simpleGrading", mesh))
    return meshing + seconds[np.flatnonzero(unsettled).max(initial=0)], 3 * cells, float(lifts[-1])
