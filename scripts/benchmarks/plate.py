"""Time the boundary layer on a flat plate, by the default method and by a factorisation."""

import argparse
import statistics
import time
from collections.abc import Sequence

from benchmarks.tables import markdown
from stokes_gen._common.errors import ConvergenceError
from stokes_gen._flow.simulation import SolverOptions
from stokes_gen._flow.steady.flow import SteadyFlow
from validation.benchmarks import example
from validation.plate import CASES

_METHODS = "fast", "direct"


def _row(dim: int, mu: float, rounds: int) -> list[str]:
    """The first round compiles, and is not counted."""
    case, domain = example(CASES[dim], mu=mu)
    times: dict[str, list[float]] = {method: [] for method in _METHODS}
    for _ in range(rounds + 1):
        for method, own in times.items():
            start = time.perf_counter()
            flow = SteadyFlow(case, domain, SolverOptions(method))
            if not (outcome := flow.solve()).converged:
                raise ConvergenceError(outcome.reason)
            own.append(time.perf_counter() - start)
    ours, theirs = (statistics.median(each[1:]) for each in times.values())
    figures = (f"{each:.3g}" for each in (ours, theirs, theirs / ours))
    return [f"{dim}D", f"{1 / mu:.0e}", f"{flow.system.size:,}", *figures]


def main(argv: Sequence[str]) -> int:
    """Print the table."""
    parser = argparse.ArgumentParser(prog="scripts/benchmark plate", description=__doc__)
    parser.add_argument("--dims", type=int, nargs="+", default=[2, 3], choices=list(CASES))
    parser.add_argument("--rounds", type=int, default=3, choices=range(1, 100), metavar="N")
    arguments = parser.parse_args(argv)
    rows = [_row(dim, mu, arguments.rounds) for dim in arguments.dims for mu in (1e-5, 1e-6)]
    print(markdown(["Mesh", "Re", "Dofs", "`fast`, s", "`direct`, s", "Gain"], rows))
    return 0
