"""How long a job should take, from the kept study's records and this machine's own."""

import json
import math
import os
from collections.abc import Iterable
from functools import cache
from pathlib import Path
from statistics import geometric_mean

from stokes_gen._results.record import RunRecord
from stokes_gen._study.report.runs import Run, classify, grouped

TABLE = Path(__file__).with_suffix(".json")
"""For each kind of job, one core's seconds for a million cells, written by scripts/study-page."""

_CELLS = 1e6

_GROWTH = 1.1
"""The power of the cells in which time grows, as the caches run out and iterations rise."""

_START_SECONDS, _MESH_SECONDS = 2.5, 10.0
"""What a job takes beside its set-up and solve: to start, and for each million cells."""

_PRIOR_SECONDS = 5.0
"""This much work at the kept speed is counted in, so that one tiny job cannot set the pace."""


def as_run(record: RunRecord) -> Run:
    return classify({Path(os.devnull): record}, Path(os.devnull))[0]


def measured(record: RunRecord) -> float:
    """Return the seconds of a run's set-up and of all its solves."""
    return (record.setup_seconds or 0) + (sum(record.repeat_seconds) or record.solve_seconds or 0)


def tabulate(runs: Iterable[Run]) -> dict[str, float]:
    """Return the table of costs for converged runs."""
    kinds = grouped((run for run in runs if run.record.converged), lambda r: " ".join(_kind(r)))
    return {
        kind: float(f"{geometric_mean(measured(r.record) / _size(r) for r in each):.3g}")
        for kind, each in sorted(kinds.items())
    }


class Pace:
    """This machine's speed beside that of the kept study, learnt from the jobs that have ended."""

    def __init__(self) -> None:
        self._taken = self._expected = _PRIOR_SECONDS

    def learn(self, run: Run) -> None:
        if run.record.converged and run.record.cells:
            self._taken += measured(run.record)
            self._expected += _expected(run)

    def seconds(self, run: Run) -> float:
        """Return the wait for a job whose record has its settings and about its cells."""
        others = _MESH_SECONDS * (run.record.cells or 0) / _CELLS / run.record.ranks
        return _START_SECONDS + (others + _expected(run)) * self._taken / self._expected


def _kind(run: Run) -> list[str]:
    """Return what decides a run's cost, the weightiest first."""
    s, mu = run.solver, f"{run.record.mu or 0:g}"
    names = s.problem, s.method, s.reading, s.velocity_pc, s.pc, s.element, f"{s.lam:g}", mu
    return [name or "-" for name in names]


def _size(run: Run) -> float:
    return math.pow((run.record.cells or 0) / _CELLS, _GROWTH) / run.record.ranks


def _expected(run: Run) -> float:
    return _cost(*_kind(run)) * _size(run)


@cache
def _cost(*kind: str) -> float:
    """Return a kind's cost; if it is not in the table, the greatest among its nearest kin."""
    table: dict[str, float] = json.loads(TABLE.read_text())
    start = "".join(f"{word} " for word in kind)
    kin = [cost for name, cost in table.items() if f"{name} ".startswith(start)]
    return max(kin) if kin else _cost(*kind[:-1])
