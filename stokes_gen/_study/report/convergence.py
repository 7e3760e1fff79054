"""Flows of one case side by side, and how their numbers converge with the mesh or the step."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from stokes_gen._results.history import columns as history_columns
from stokes_gen._results.record import History
from stokes_gen._study.report.runs import Run
from stokes_gen._study.report.tables import Column, Precise, Table, Value, figure

_MESH = ("mesh.refine", "mesh.size", "mesh.file")
_STEP = ("time.step",)
_NOT_MEASURED = ("time", "divergence", "cfl", "iterations", "residual", "order", "implicit")
_ORDERS = 0.1, 12.0
_SOLVERS_ERROR = 1e-8
"""Values that agree to this share of the largest of their kind differ by the solver's tolerance."""

_START_UP = 10
"""A peak is sought after the first of so many parts of a run, whose start may be sudden."""

_LEAST_RUNS = 3
"""An observed order needs two differences, and so three runs."""


@dataclass(frozen=True)
class Flow:
    """A run with its history, if its file is there, and its case as that ran."""

    run: Run
    history: History | None
    case: dict[str, Any]
    name: str

    @cached_property
    def settings(self) -> dict[str, Any]:
        """The case by dotted keys, with the solver's."""
        record = self.run.record
        solver = {"element": record.element, "method": record.method, "label": record.label}
        return dict(_leaves(self.case)) | solver | record.arguments

    @cached_property
    def quantities(self) -> dict[str, float]:
        """The last value of each measured series, and in time the peaks of forces and torques."""
        if self.history is None or not self.history.time.size:
            return {}
        series = {k: v for k, v in history_columns(self.history).items() if k not in _NOT_MEASURED}
        values = {name: float(each[-1]) for name, each in series.items()}
        for name, each in series.items():
            if name.startswith(("force", "torque")) and each.size > 1:
                values[f"peak {name}"] = float(np.fmax.reduce(each[each.size // _START_UP :]))
        return values


def richardson(sizes: Sequence[float], values: Sequence[float]) -> tuple[float, float] | None:
    """Return p and f₀ of f₀ + c·hᵖ through three values at falling h, if they converge that way."""
    from scipy.optimize import brentq

    (a, b, c), (coarse, middle, fine) = np.divide(sizes, sizes[0]), values
    if middle == fine:
        return None

    def misfit(p: float) -> float:
        return float((a**p - b**p) / (b**p - c**p) - (coarse - middle) / (middle - fine))

    if not misfit(_ORDERS[0]) < 0 < misfit(_ORDERS[1]):
        return None
    order = float(brentq(misfit, *_ORDERS))
    return order, fine + (fine - middle) / float((b / c) ** order - 1)


def comparisons(flows: Sequence[Flow]) -> list[Table]:
    """Return a table for each series of refinements, and one for each case's other flows."""
    tables: list[Table] = []
    for same in _grouped([flow for flow in flows if flow.quantities], lambda flow: flow.name):
        left = list(same)
        for keys in (_MESH, _STEP, _MESH + _STEP):
            for series in _grouped(same if keys == _STEP else left, _apart_from(keys)):
                sizes = {_size(flow, keys): flow for flow in series if flow.run.record.converged}
                if len(sizes) >= _LEAST_RUNS and all(sizes):
                    ordered = dict(sorted(sizes.items(), reverse=True))
                    tables.append(_table(len(tables), list(ordered.values()), list(ordered), keys))
                    left = [flow for flow in left if all(flow is not f for f in ordered.values())]
        if left and len(same) > 1:
            tables.append(_table(len(tables), same, [], ()))
    return tables


def _leaves(tree: Mapping[str, Any], above: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in tree.items():
        if isinstance(value, Mapping):
            yield from _leaves(value, f"{above}{key}.")
        else:
            yield f"{above}{key}", value


def _grouped(flows: Sequence[Flow], key: Callable[[Flow], str]) -> list[list[Flow]]:
    groups = defaultdict(list)
    for flow in flows:
        groups[key(flow)].append(flow)
    return list(groups.values())


def _apart_from(keys: Sequence[str]) -> Callable[[Flow], str]:
    return lambda flow: repr(
        sorted((k, repr(v)) for k, v in flow.settings.items() if k not in (*keys, "label"))
    )


def _size(flow: Flow, keys: Sequence[str]) -> float:
    """Return the step, or the cells' mean size; 0 if that is not known."""
    record = flow.run.record
    if keys == _STEP:
        try:
            return float(flow.settings["time.step"])
        except (LookupError, TypeError, ValueError):
            return 0.0
    return record.cells ** (-1 / record.dim) if record.cells and record.dim else 0.0


def _table(number: int, flows: list[Flow], sizes: list[float], keys: Sequence[str]) -> Table:
    settings, measured = [flow.settings for flow in flows], [flow.quantities for flow in flows]
    every = dict.fromkeys(key for each in settings for key in each)
    varied = [key for key in every if len({repr(each.get(key)) for each in settings}) > 1]
    rows: list[list[Value]] = [
        [key, *(str(each.get(key, "")) for each in settings)] for key in varied
    ]
    rows.append(["cells", *(flow.run.record.cells for flow in flows)])
    rows = [row + [None] * 3 * bool(sizes) for row in rows]
    for name in dict.fromkeys(name for each in measured for name in each):
        values = [each.get(name, math.nan) for each in measured]
        row = [
            name,
            *(figure(f.run.record, Precise(v)) for f, v in zip(flows, values, strict=True)),
        ]
        kin = [abs(v) for other, v in measured[-1].items() if other[:5] == name[:5]]
        kin += [_stirred(flows[-1])] * name.startswith("flow_rate")
        rows.append(row + (_trend(sizes[-3:], values[-3:], max(kin, default=0)) if sizes else []))
    columns = [Column("quantity", text=True), *(Column(flow.run.folder) for flow in flows)]
    caption = f"{flows[0].name}: the last value of each quantity."
    if sizes:
        columns += [Column("observed order"), Column("extrapolated"), Column("error of the finest")]
        size = "step" if keys == _STEP else "cell size"
        caption += (
            f" The three finest runs give the order in the {size}"
            ", and by Richardson's method the value at size zero."
        )
    return Table(f"comparison_{number + 1}", caption, columns, rows)


def _stirred(flow: Flow) -> float:
    """Return the flow across the domain at the fluid's mean speed, as a scale for a closed one."""
    record, energy = flow.run.record, flow.quantities.get("kinetic_energy", 0.0)
    try:
        speed = math.sqrt(2 * energy / float(flow.case.get("rho", 1)) / (record.volume or 1))
    except (TypeError, ValueError):
        return 0.0
    return float(speed * (record.volume or 0) ** (1 - 1 / (record.dim or 2)))


def _trend(sizes: list[float], values: list[float], scale: float) -> list[Value]:
    if not np.isfinite(values).all():
        return [None] * 3
    if np.ptp(values) <= _SOLVERS_ERROR * scale:
        return ["no change", Precise(values[-1]), None]
    if not (found := richardson(sizes, values)):
        return ["no trend", None, None]
    return [found[0], Precise(found[1]), abs(values[-1] - found[1])]
