"""The paper's eight claims, each as criteria under every reading that its words allow."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import pairwise

from stokes_gen._solver.published.conventions import CHOICES
from stokes_gen._study.report.ratios import (
    ROBUST,
    Against,
    Growth,
    iterations,
    late_iterations,
    throughput,
)
from stokes_gen._study.report.runs import METHOD_1, PROJECTION, Run, Solver
from stokes_gen._study.report.verdicts import Claim, Criterion, Statement

_LOWER = 0.99
"""A ratio must be at most this for a quantity to count as lowered."""

_NO_GAIN = 1.2
"""A change that raises the throughput by less than this factor gains nothing worth its name."""

_READINGS = {"inner CG": "cg", "multigrid alone": "amg"}
"""Of Ã⁻¹ in Method 2: the paper's text, and what its iteration counts suggest."""


def _over(top: Solver, bottom: Solver) -> Against:
    return Against([([top], [bottom])])


def _velocity(matrix: str, *inner: str, problem: str = "velocity") -> list[Solver]:
    return [Solver(problem, velocity_pc=f"{matrix}_{i}", lam=1.0) for i in inner or ("th", "2vc")]


def _best_velocity() -> list[Criterion]:
    cycles = [
        (_velocity("A3", "2vc", problem=problem), _velocity("A3", "th", problem=problem))
        for problem in ("velocity", "velocity_nonsolenoidal")
    ]
    return [
        Criterion("Throughput of Ã3 over Ã1", Against([(_velocity("A3"), _velocity("A1"))]), 1),
        Criterion("Throughput of Ã3 over Ã2", Against([(_velocity("A3"), _velocity("A2"))]), 1),
        Criterion("Throughput of Ã3 2Vc over Ã3 th", Against(cycles), 1.5, 3.5),
    ]


def _schur_order() -> list[Criterion]:
    names = {"C_lambda_2vc": "C^Λ 2Vc", "C_2vc": "C 2Vc", "C_lambda_th": "C^Λ th", "C_th": "C th"}
    solvers = {name: replace(METHOD_1, pc=pc) for pc, name in names.items()}
    return [
        *(
            Criterion(f"Throughput of {top} over {bottom}", _over(solvers[top], solvers[bottom]), 1)
            for top, bottom in pairwise(solvers)
        ),
        *(
            Criterion(f"Growth of the iterations with {name}", Growth([solver]), high=ROBUST)
            for name, solver in solvers.items()
        ),
    ]


def _laplacian(convention: str) -> list[Criterion]:
    solvers = [replace(METHOD_1, pc="C_delta_th", laplacian=convention)]
    return [
        Criterion("Growth of the iterations", Growth(solvers), ROBUST),
        Criterion("Growth of those beyond 1e-5", Growth(solvers, late_iterations), ROBUST),
    ]


def _augmented_method_1() -> list[Criterion]:
    pairs = [([replace(METHOD_1, lam=lam)], [METHOD_1]) for lam in (1.0, 10.0)]
    return [
        Criterion("Iterations with λ > 0 over λ = 0", Against(pairs, iterations), high=_LOWER),
        Criterion("Throughput with λ > 0 over λ = 0", Against(pairs), high=_LOWER),
    ]


def _method_2(reading: str, matrix: str, inner: str = "2vc") -> Solver:
    pc, velocity_pc = f"C_lambda_{inner}", f"{matrix}_{inner}"
    return Solver(method="coupled", pc=pc, velocity_pc=velocity_pc, reading=reading)


def _cycled(reading: str) -> list[Solver]:
    return [_method_2(reading, matrix) for matrix in ("A2", "A3")]


def _alike(reading: str) -> list[Criterion]:
    forms = [([replace(full, method="coupled_incomplete")], [full]) for full in _cycled(reading)]
    methods = Against([(_cycled(reading), [METHOD_1])])
    return [
        Criterion("Throughput of Method 2 over Method 1", methods, 0.5, 2),
        Criterion("Throughput of the incomplete form over the full", Against(forms), high=_NO_GAIN),
    ]


def _gap(reading: str) -> list[Criterion]:
    return [
        Criterion(f"Its throughput over {name}'s", Against([([PROJECTION], solvers)]), 12.5, 50)
        for name, solvers in (("Method 1", [METHOD_1]), ("Method 2", _cycled(reading)))
    ]


def _pairs(reading: str) -> list[Criterion]:
    criteria = []
    for inner, name in (("2vc", "2Vc"), ("th", "th")):
        robust = Growth([_method_2(reading, "A3", inner)])
        losing = Growth([_method_2(reading, "A2", inner)], throughput, mu=1)
        criteria += [
            Criterion(f"Growth of the iterations with Ã3 {name}", robust, high=ROBUST),
            Criterion(f"Loss of throughput with Ã2 {name} at μ = 1", losing, ROBUST),
        ]
    diverging = Growth([_method_2(reading, "A2")], mu=1)
    return [
        *criteria,
        Criterion("Growth of the iterations with Ã2 2Vc at μ = 1", diverging, ROBUST),
    ]


def _augmented_method_2(reading: str) -> list[Criterion]:
    a2, a3 = (_over(replace(plain, lam=1.0), plain) for plain in _cycled(reading))
    diverging = Growth([replace(_method_2(reading, "A2"), lam=1.0)], mu=1)
    return [
        Criterion("Throughput with λ = 1 over λ = 0, Ã3 2Vc", a3, high=round(1 / ROBUST, 2)),
        Criterion("Throughput with λ = 1 over λ = 0, Ã2 2Vc", a2, high=_NO_GAIN),
        Criterion("Growth of the iterations with λ = 1 and Ã2 2Vc at μ = 1", diverging, ROBUST),
    ]


def _both(criteria: Callable[[str], list[Criterion]]) -> dict[str, list[Criterion]]:
    return {name: criteria(reading) for name, reading in _READINGS.items()}


STATEMENTS = [
    Statement(
        1,
        "Ã3 is the best velocity preconditioner, and 2Vc is two to three times faster than th.",
        ("velocity", "velocity_nonsolenoidal"),
        5,
        {"": _best_velocity()},
    ),
    Statement(
        2,
        "In throughput C^Λ 2Vc > C 2Vc > C^Λ th > C th, and all four are robust in h and μ.",
        ("schur",),
        5,
        {"": _schur_order()},
    ),
    Statement(
        3,
        "C^Δ is not robust in h and μ: on fine meshes it converges slowly at tight tolerances.",
        ("schur_laplacian",),
        4,
        {convention: _laplacian(convention) for convention in CHOICES["laplacian"]},
        either=True,
    ),
    Statement(
        4,
        "λ > 0 lowers the iterations of Method 1, and its throughput.",
        ("schur_augmented",),
        5,
        {"": _augmented_method_1()},
    ),
    Statement(
        5,
        "Methods 1 and 2 have about the same throughput, and the incomplete factorisation gains "
        "nothing.",
        ("best", "coupled_incomplete"),
        5,
        _both(_alike),
    ),
    Statement(
        6,
        "Pressure correction is about 25 times faster than either method.",
        ("best",),
        5,
        _both(_gap),
    ),
    Statement(
        7,
        "In Method 2 both Ã3 pairs behave well at every μ. Both Ã2 pairs lose throughput on finer "
        "meshes at μ = 1, where the outer count of Ã2 2Vc diverges.",
        ("coupled",),
        5,
        _both(_pairs),
    ),
    Statement(
        8,
        "λ = 1 does not help Method 2: it is highly inefficient with Ã3 2Vc, and not robust at "
        "μ = 1 with Ã2 2Vc.",
        ("coupled_augmented",),
        5,
        _both(_augmented_method_2),
    ),
]

_DECIDING = {
    solver
    for statement in STATEMENTS
    for criteria in statement.readings.values()
    for criterion in criteria
    for solver in criterion.comparison.solvers
}


def judge(runs: Sequence[Run]) -> list[Claim]:
    """Return the claims with their evidence among distinct runs."""
    deciding = [run for run in runs if decides(run)]
    return [Claim(statement, deciding) for statement in STATEMENTS]


def decides(run: Run) -> bool:
    """Return whether any claim is about a run's solver."""
    return replace(run.solver, element="P2P1") in _DECIDING
