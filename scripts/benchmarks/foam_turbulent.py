"""The turbulent plate and aerofoil by simpleFoam, with its form of Spalart and Allmaras's model."""

import math
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import CubicSpline

from benchmarks import foam
from benchmarks.foam_grid import graded, mesh_files

type Drags = tuple[int, NDArray[np.float64], NDArray[np.float64]]
"""A mesh's cells, and the seconds and the drag coefficient after each iteration."""

_FILES = {
    "constant/transportProperties": "transportModel Newtonian; nu VISCOSITY;",
    "constant/turbulenceProperties": "simulationType RAS; RAS {RASModel SpalartAllmaras;}",
    "system/controlDict": """
        application simpleFoam; startFrom startTime; startTime 0; stopAt endTime; endTime END;
        deltaT 1; writeControl timeStep; writeInterval 1000000; writePrecision 10;
        runTimeModifiable false;
        functions {forces {type forces; libs (forces); patches (wall); rho rhoInf; rhoInf 1;
                           CofR (0 0 0); log false;}}""",
    "system/fvSchemes": """
        ddtSchemes {default steadyState;} gradSchemes {default Gauss linear;}
        divSchemes {default Gauss linear; div(phi,U) bounded Gauss linearUpwind grad(U);
                    div(phi,nuTilda) bounded Gauss limitedLinear 1;}
        laplacianSchemes {default Gauss linear corrected;} interpolationSchemes {default linear;}
        snGradSchemes {default corrected;} wallDist {method meshWave;}""",
    "system/fvSolution": """
        solvers {p {solver GAMG; smoother DICGaussSeidel; tolerance 1e-12; relTol 0.1;}
                 U {solver PBiCGStab; preconditioner DILU; tolerance 1e-14; relTol 0.1;}
                 nuTilda {solver smoothSolver; smoother symGaussSeidel; tolerance 1e-14;
                          relTol 0.1;}}
        SIMPLE {consistent yes;}
        relaxationFactors {equations {U MOMENTUM; nuTilda EDDIES;}}""",
    "0/nut": """
        dimensions [0 2 -1 0 0 0 0]; internalField uniform 0;
        boundaryField {".*" {type calculated; value uniform 0;} sides {type empty;}}""",
}
_FIELDS = {
    "U": ("0 1 -1", "STREAM"),
    "p": ("0 2 -2", "0"),
    "nuTilda": ("0 2 -1", "AMBIENT"),
}
"""Each one's powers of mass, length and time, and its value in the free stream."""

_GIVEN, _FREE = "fixedValue; value $internalField", "zeroGradient"
_OPEN = "; freestreamValue $internalField; value $internalField"
_CONDITIONS = {
    "wall": ("noSlip", _FREE, "fixedValue; value uniform 0"),
    "ahead": ("slip", _FREE, _FREE),
    "inlet": (_GIVEN, _FREE, _GIVEN),
    "open": (_FREE, _GIVEN, _FREE),
    "far": tuple(f"freestream{kind}{_OPEN}" for kind in ("Velocity", "Pressure", "")),
}
"""By the patch, those of the three fields."""

_PLATE, _AEROFOIL = {"MOMENTUM": 0.995, "EDDIES": 0.7}, {"MOMENTUM": 0.95, "EDDIES": 0.5}
"""The relaxation factors. With larger ones for the model's variable, that flips in each sweep."""

_COARSE_PLATE = {"MOMENTUM": 0.995, "EDDIES": 0.3}
"""Those below a fineness of 2, where it flips sooner."""

_CROWDING = 0.55
"""The share by which the cells at the nose are shorter than the map makes them."""

_THICKNESS = 0.594689181 * np.array(
    [0.298222773, -0.127125232, -0.357907906, 0.291984971, -0.105174606]
)
"""The aerofoil's coefficients of √x, x, x², x³ and x⁴."""


def plate(prefix: Path, case: Path, fineness: float, iterations: int) -> Drags:
    """Run the plate. A fineness of 1 has about the cells of NASA's grid of 35 × 25 points."""
    ahead, along, across = (round(fineness * each) for each in (6, 28, 24))
    x = np.append(
        -graded(ahead, 0.008 / fineness, 1 / 3)[:0:-1], graded(along, 0.008 / fineness, 2)
    )
    z = x[:, None] + 1j * graded(across, 8e-6 / fineness, 1)
    patches: dict[str, Any] = {
        "wall": lambda z: (z.imag == 0) & (z.real > 0),
        "ahead": lambda z: z.imag == 0,
        "inlet": lambda z: z.real == x[0],
        "open": np.isfinite,
    }
    factors = _PLATE if fineness >= 2 else _COARSE_PLATE
    seconds, force = _run(prefix, case, mesh_files(z, patches), 2e-7, 0, iterations, factors)
    return (ahead + along) * across, seconds, force


def aerofoil(prefix: Path, case: Path, fineness: float, iterations: int, angle: float) -> Drags:
    """Run the NACA 0012 at an angle in degrees, on a conformal grid that goes round it."""
    around, out = 2 * round(96 * fineness), round(40 * fineness)
    x = (1 + np.cos(np.linspace(0, np.pi, 2001)[1:-1])) / 2
    upper = x + 1j * (x[:, None] ** np.array([0.5, 1, 2, 3, 4])) @ _THICKNESS
    # Kármán and Trefftz's map opens the trailing edge, and makes nearly a circle of the outline.
    wedge = -2 * math.atan(_THICKNESS @ [0.5, 1, 2, 3, 4])
    power, nose = 2 - wedge / math.pi, _THICKNESS[0] ** 2 / 4
    w = ((upper - 1) / (upper - nose)) ** (1 / power)
    logs = np.log((1 + w) / (1 - w))
    outline = CubicSpline([0, *logs.imag], [0, *logs.real])
    turn = np.linspace(np.pi, -np.pi, around, endpoint=False)
    turn += _CROWDING * np.sin(turn)
    heights = graded(out, 8e-5 / fineness, math.log(4 * 500))
    circle = np.exp((outline(abs(turn)) + 1j * turn)[:, None] + heights)
    w = ((circle - 1) / (circle + 1)) ** power
    z = (1 - nose * w) / (1 - w)
    files = mesh_files(z, {"wall": lambda z: abs(z) < 2, "far": np.isfinite}, closed=True)
    seconds, force = _run(prefix, case, files, 1 / 6e6, angle, iterations, _AEROFOIL)
    return around * out, seconds, 2 * force


def _run(
    prefix: Path,
    case: Path,
    mesh: dict[str, str],
    nu: float,
    angle: float,
    iterations: int,
    settings: dict[str, float],
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Return the seconds and the force along the stream after each iteration."""
    files, stream = _FILES | mesh, [f(math.radians(angle)) for f in (math.cos, math.sin)]
    for k, (name, (powers, value)) in enumerate(_FIELDS.items()):
        conditions = " ".join(f"{patch} {{type {each[k]};}}" for patch, each in _CONDITIONS.items())
        files[f"0/{name}"] = (
            f"dimensions [{powers} 0 0 0 0]; internalField uniform {value};\n"
            f"boundaryField {{{conditions} sides {{type empty;}}}}"
        )
    words = {"VISCOSITY": nu, "AMBIENT": 3 * nu, "STREAM": "({} {} 0)".format(*stream)}
    seconds = foam.solve(prefix, "simpleFoam", case, files, END=iterations, **words, **settings)
    forces = np.loadtxt(case / "postProcessing/forces/0/force.dat")
    return np.array(seconds), forces[:, 1:3] @ stream
