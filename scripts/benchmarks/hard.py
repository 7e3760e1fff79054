"""Count the default solver's iterations on stretched cells, or on mesh files. Nothing is timed."""

import argparse
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from mpi4py import MPI

from benchmarks.cases import Problem, build
from benchmarks.suite import Case
from benchmarks.tables import markdown
from benchmarks.worker import RTOL
from mesh_gen import MeshError
from stokes_gen._solver.catalogue import create_method

_MOST, _FAILED = 400, "not converged"


def _built_in() -> Iterator[tuple[str, Case]]:
    """Yield meshes that ``scripts/tune`` does not fit on, with about as many cells in each kind."""
    for shape, across, power in (
        ("grid", 64, 1 / 2),
        ("squeezed", 60, 0),
        ("plates", 10, 1 / 3),
        ("needles", 11, 2 / 3),
    ):
        for aspect in (2, 4, 8):
            yield (
                f"{shape}, {aspect}",
                Case(shape, 1 / round(across / aspect**power), aspect=aspect),
            )
    yield "layer, 200", Case("layer")
    yield "layer3d, 50", Case("layer3d", 1 / 6, aspect=50)
    for aspect in (10, 100, 1000):
        yield f"pipe, {aspect}", Case("pipe", 0.2, aspect=aspect)


def _row(case: Case) -> list[str]:
    domain = build(case)
    row = [f"{domain.topology.index_map(domain.topology.dim).size_global:,}"]
    for element in ("P2P1", "P3P2"):
        counts = []
        for mu in (1, 1e-2, 1e-4):
            problem = Problem(replace(case, element=element), domain, mu)
            b = problem.right_side(system := problem.system()).b
            outcome = create_method("fast", system, RTOL, _MOST).solve(b, np.zeros(b.size))
            counts.append(str(outcome.iterations) if outcome.converged else _FAILED)
        row.append(", ".join(counts))
    return row


def main(argv: Sequence[str]) -> int:
    """Print the counts at μ = 1, 1e-2 and 1e-4; return 1 if a solve does not converge."""
    parser = argparse.ArgumentParser(prog="scripts/benchmark hard", description=__doc__)
    parser.add_argument("files", nargs="*", type=Path, help="in place of the built-in meshes")
    shapes = sorted({case.shape for _, case in _built_in()})
    parser.add_argument("--shape", choices=shapes, help="only the built-in meshes of that shape")
    arguments = parser.parse_args(argv)
    cases = [(file.name, Case(str(file))) for file in arguments.files]
    cases = cases or [each for each in _built_in() if arguments.shape in (None, each[1].shape)]
    try:
        rows = [[name, *_row(case)] for name, case in cases]
    except MeshError as error:
        parser.exit(1, f"benchmark: {error}\n")
    if MPI.COMM_WORLD.rank == 0:
        print(markdown(["Mesh", "Cells", "P2/P1", "P3/P2"], rows))
    return int(any(_FAILED in cell for row in rows for cell in row[2:]))
