"""Error bars against true errors, and requested accuracies against the answers."""

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from mesh_gen import Domain
from stokes_gen._common.errors import ConvergenceError
from stokes_gen._flow.accuracy.rounds import Rounds
from stokes_gen._flow.case import build_case
from stokes_gen._flow.simulation import SolverOptions
from validation import held_out, known
from validation.known import Known
from validation.table import Range, Row

_SURE = 3
"""An estimate counts only if its bar is so many times the reference's own uncertainty."""


class Trial(NamedTuple):
    """One quantity's true error on one mesh, and its bar."""

    quantity: str
    error: float
    bar: float


def solved(domain: Domain, keys: Mapping[str, Any]) -> Rounds:
    """Return a case's rounds. Collective."""
    case = build_case(keys)
    solver: dict[str, Any] = dict(case.solver)
    rounds = Rounds(case, domain, SolverOptions(**solver))
    if not (outcome := rounds.solve()).converged:
        raise ConvergenceError(outcome.reason)
    return rounds


def trials(flow: Known) -> list[Trial]:
    """Return those on a flow's own meshes, and on each that ``accuracy`` makes."""
    found = []
    for factor in flow.factors:
        estimates = solved(flow.domain(factor), flow.case()).best.estimates or {}
        found += [(name, each.value, each.bar) for name, each in estimates.items()]
    if flow.accuracy:
        series = solved(flow.domain(), flow.case(accuracy=flow.accuracy)).ledger.columns()
        for name in flow.answers:
            pairs = zip(
                *(series[f"{k}/{name}"][1:] for k in ("quantities", "error_bars")), strict=True
            )
            found += [(name, value, bar) for value, bar in pairs]
    return [
        Trial(name, abs(value - flow.answers[name].value), bar)
        for name, value, bar in found
        if not bar < _SURE * flow.answers[name].uncertainty
    ]


def _judged(flows: Mapping[str, Known]) -> Iterator[Range]:
    ratios: list[float] = []
    for title, flow in flows.items():
        own = [each.error / each.bar for each in trials(flow)]
        ratios += own
        yield Range(f"{title}: greatest error over its bar, of {len(own)}", np.max(own), (0, 2))
    yield Range(
        f"share of {len(ratios)} errors within their bars",
        np.mean(np.less_equal(ratios, 1)),
        (0.95, 1),
    )
    yield Range("median of the bar over the error", 1 / np.median(ratios), (1, 10))


def fitted() -> Iterator[Range]:
    """The flows on which the safety factors were fixed."""
    return _judged(known.FITTED)


def unseen() -> Iterator[Range]:
    """Those that played no part in that."""
    return _judged(held_out.FLOWS)


def _requested(
    flow: Known, accuracy: Mapping[str, float], most_dofs: float
) -> Iterator[Row | Range]:
    rounds = solved(flow.domain(), flow.case(*accuracy, accuracy=accuracy))
    for name, found in (rounds.best.estimates or {}).items():
        answer = flow.answers[name]
        yield Row(name, found.value, answer.value, accuracy[name])
        error = max(abs(found.value - answer.value) - answer.uncertainty, 0)
        yield Range(f"{name}: error over its bar of {found.bar:.1e}", error / found.bar, (0, 1))
    if most_dofs < math.inf:
        yield Range("dofs", rounds.best.flow.system.dofs, (0, most_dofs))


def cylinder() -> Iterator[Row | Range]:
    """Cylinder 2D-1, to five digits."""
    return _requested(known.CYLINDER, dict.fromkeys(known.CYLINDER.answers, 1e-5), 150_000)


def cylinder_3d() -> Iterator[Row | Range]:
    """Cylinder 3D-1Z."""
    return _requested(known.CYLINDER_3D, {"drag": 1e-4, "lift": 1e-2}, math.inf)


def heated_cavity() -> Iterator[Row | Range]:
    """At a Rayleigh number of 10⁶."""
    return _requested(known.HEATED_CAVITY, {"nusselt": 1e-4}, math.inf)


def orifice() -> Iterator[Row | Range]:
    """Its sharp corners defeat uniform meshes."""
    return _requested(known.ORIFICE, {"pressure": 1e-3}, math.inf)
