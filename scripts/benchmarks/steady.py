"""The wait for a steady flow, from the mesh to the answer, beside other solvers."""

import argparse
import statistics
import sys
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from mpi4py import MPI

import mesh_gen
from benchmarks import accuracy, newton
from benchmarks.accuracy import timed, with_cells_of
from benchmarks.tables import AGREEMENT, markdown
from stokes_gen._flow.case import Case, read_case
from stokes_gen._operator.spaces import Vector
from validation.steady import CASES

_ROUNDS, _BUDGET = 5, 8.0
"""Each solver runs so many times, or until it has spent so many seconds."""


class Contest(NamedTuple):
    """A case, the factor on its cell size, and the peer's stages: see ``newton.solve``."""

    case: str
    stages: Sequence[float]
    cells: float = 1
    overrides: dict[str, Any] | None = None


_TO_1000, _TO_5000 = (0, 0.2, 0.4, 0.7), (0, 0.08, 0.08, 0.2, 0.2, 0.4, 0.4, 0.66, 0.66)
CONTESTS = {
    "cavity": Contest("cavity", _TO_1000),
    "cylinder_2d1": Contest("cylinder_2d1", (0,)),
    "pipe": Contest("pipe", ()),
    "cylinder_3d1z": Contest("cylinder_3d1z", (0,)),
    "cavity_1000": Contest("cavity", _TO_1000, 0.32),
    "cavity_5000": Contest("cavity", _TO_5000, 0.32, {"mu": 2e-4}),
    "cube": Contest(str(CASES / "cube.yaml"), (0, 0.5)),
}


def _median(solve: Callable[[], tuple[float, Any]]) -> tuple[float, Any]:
    seconds, answer = solve()
    times = [seconds]
    while len(times) < _ROUNDS and sum(times) < _BUDGET:
        times.append(solve()[0])
    return statistics.median(times), answer


def _row(name: str, folder: Path) -> tuple[list[str], bool]:
    contest = CONTESTS[name]
    case: Case = read_case(contest.case, contest.overrides)
    assert case.mesh is not None
    domain = mesh_gen.read(with_cells_of(case.mesh.file, contest.cells, folder))
    case = replace(case, solver={})
    ours, flow = _median(lambda: accuracy.ours(case, domain))
    theirs, (u, factorisations) = _median(lambda: timed(newton.solve, case, domain, contest.stages))
    mine: Vector = flow.state.x[: u.size]
    distance = np.linalg.norm(mine - u) / np.linalg.norm(u)
    figures = [f"{ours:.3g}", f"{theirs:.3g}", str(factorisations), f"{theirs / ours:.1f}"]
    return [name, f"{flow.system.dofs:,}", *figures, f"{distance:.0e}"], bool(distance <= AGREEMENT)


def main(argv: Sequence[str]) -> int:
    """Print the tables, and return 1 if a peer has found another flow."""
    parser = argparse.ArgumentParser(prog="scripts/benchmark steady", description=__doc__)
    parts = [*CONTESTS, "accuracy"]
    add = parser.add_argument
    add("parts", nargs="*", metavar="PART", help=f"{', '.join(parts)}; by default all")
    add("--ngsolve", metavar="PYTHON", help="a Python that has NGSolve, for the part accuracy")
    add("--openfoam", metavar="FOLDER", type=Path, help="a conda environment that has OpenFOAM")
    add("--plot", type=Path, default=Path("outputs/steady.svg"), help="where accuracy is drawn")
    arguments = parser.parse_args(argv)
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"unknown part {min(unknown)!r}; choose from {', '.join(parts)}")
    if MPI.COMM_WORLD.size > 1:
        parser.error("this benchmark runs on one rank")
    chosen = arguments.parts or parts
    with tempfile.TemporaryDirectory() as folder:
        results = {name: _row(name, Path(folder)) for name in chosen if name in CONTESTS}
        header = [
            "Flow",
            "Dofs",
            "Ours, s",
            "Newton with MUMPS, s",
            "Factorisations",
            "Ratio",
            "Distance",
        ]
        if results:
            print(markdown(header, [row for row, _ in results.values()]), end="\n\n", flush=True)
        if "accuracy" in chosen:
            print(
                accuracy.compare(
                    Path(folder), arguments.plot, arguments.ngsolve, arguments.openfoam
                )
            )
    strays = [name for name, (_, agreed) in results.items() if not agreed]
    for name in strays:
        print(f"benchmark: {name}: the two solvers found different flows", file=sys.stderr)
    return int(bool(strays))
