"""Flows of one case side by side, and how their numbers converge with the mesh or the step."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from stokes_gen._results.answers import Answer, answers
from stokes_gen._results.history import columns as history_columns
from stokes_gen._results.record import History
from stokes_gen._study.report.extrapolation import not_asymptotic, richardson
from stokes_gen._study.report.runs import Run
from stokes_gen._study.report.tables import Column, Failure, Precise, Table, Value, measured, words

_MESH = ("mesh.refine", "mesh.size", "mesh.file")
_STEP = ("time.step",)
_NOT_MEASURED = ("time", "divergence", "cfl", "iterations", "residual", "order", "implicit")
_DERIVED = ("quantity:", "error_bar:")
_TREND = [
    *map(Column, ("observed order", "extrapolated", "error of the finest")),
    *words("warning"),
]

_HIGHEST_ORDERS = {"P2P1": 4, "P3P2": 6, "time.step": 4}
"""In a force or a flux, twice the velocity's degree. A corrected value may gain ``_GAIN`` more."""

_GAIN = 2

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
    def quantities(self) -> Mapping[str, float]:
        """Those that the case names, or else all its measurements."""
        return answers(self.run.record) or {n: Precise(x) for n, x in self.measurements.items()}

    @cached_property
    def measurements(self) -> dict[str, float]:
        """The last value of each measured series, and in time the peaks of forces and torques."""
        if self.history is None or not self.history.time.size:
            return {}
        series = {k: v for k, v in history_columns(self.history).items() if k not in _NOT_MEASURED}
        values = {n: float(each[-1]) for n, each in series.items() if not n.startswith(_DERIVED)}
        for name, each in series.items():
            if name.startswith(("force", "torque")) and each.size > 1:
                values[f"peak {name}"] = float(np.fmax.reduce(each[each.size // _START_UP :]))
        return values


def by_case(flows: Sequence[Flow]) -> list[list[Flow]]:
    """Return the flows of each case."""
    return _grouped(flows, lambda flow: flow.name)


def varied(flows: Sequence[Flow]) -> list[str]:
    """Return the keys in which some flows differ."""
    every = dict.fromkeys(key for flow in flows for key in flow.settings)
    return [key for key in every if len({repr(flow.settings.get(key)) for flow in flows}) > 1]


def comparisons(flows: Sequence[Flow]) -> list[Table]:
    """Return a table for each series of refinements, and one for each case's other flows."""
    tables: list[Table] = []
    for same in by_case([flow for flow in flows if flow.quantities]):
        left = list(same)
        for keys in (_MESH, _STEP, _MESH + _STEP):
            for series in _grouped(same if keys == _STEP else left, _apart_from(keys)):
                sizes = {_size(flow, keys): flow for flow in series if flow.run.record.converged}
                if len(sizes) >= _LEAST_RUNS and all(sizes):
                    ordered = dict(sorted(sizes.items(), reverse=True))
                    tables.append(_table(len(tables), list(ordered.values()), list(ordered), keys))
                    left = [flow for flow in left if all(flow is not f for f in ordered.values())]
        # Named quantities have a table of their own, with a row for each run.
        if len(same) > 1 and any(not flow.run.record.quantities for flow in left):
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
    """Return the step, or the cells' mean size; 0 if that is not known, or the mesh was adapted."""
    record = flow.run.record
    if keys == _STEP:
        try:
            return float(flow.settings["time.step"])
        except (LookupError, TypeError, ValueError):
            return 0.0
    adapted = len(record.rounds.get("dofs", ())) > 1
    return record.cells ** (-1 / record.dim) if record.cells and record.dim and not adapted else 0.0


def _table(number: int, flows: list[Flow], sizes: list[float], keys: Sequence[str]) -> Table:
    rows: list[list[Value]] = [
        [key, *(str(flow.settings.get(key, "")) for flow in flows)] for key in varied(flows)
    ]
    rows.append(["cells", *(flow.run.record.cells for flow in flows)])
    rows, unsettled = [row + [None] * len(_TREND) * bool(sizes) for row in rows], []
    highest = _HIGHEST_ORDERS.get(
        keys[0] if keys == _STEP else str(flows[-1].run.record.element), 4
    )
    for name in dict.fromkeys(name for flow in flows for name in flow.quantities):
        values = [flow.quantities.get(name, math.nan) for flow in flows]
        rows.append(
            [name, *(measured(f.run.record, v) for f, v in zip(flows, values, strict=True))]
        )
        if sizes and name.startswith("balance:"):  # It is a defect, which needs no limit.
            rows[-1] += [None] * len(_TREND)
        elif sizes:
            corrected = isinstance(values[-1], Answer) and math.isfinite(values[-1].bar)
            rows[-1] += _trend(sizes, values, _scale(flows[-1], name), highest + _GAIN * corrected)
            unsettled += [name] * bool(rows[-1][-1])
    columns = [Column("quantity", text=True), *(Column(flow.run.folder) for flow in flows)]
    what = "each quantity" if flows[-1].run.record.quantities else "each measurement's last value"
    caption, warning = f"{flows[0].name}: {what}.", ""
    size, runs = ("step", "steps") if keys == _STEP else ("cell size", "meshes")
    if sizes:
        columns += _TREND
        caption += (
            f" The three finest runs give the order in the {size}"
            ", and by Richardson's method the value at size zero."
        )
        caption += " A fourth run would show whether that order holds." * (
            len(sizes) == _LEAST_RUNS
        )
    if unsettled:
        warning = (
            f"The {runs} of {flows[0].name} are not yet in the asymptotic range for "
            f"{', '.join(unsettled)}. There, neither the extrapolation nor the agreement of two "
            "runs shows the error."
        )
    return Table(f"comparison_{number + 1}", caption, columns, rows, warning)


def _scale(flow: Flow, name: str) -> float:
    """Return the size against which the solver's error in a number is judged."""
    record = flow.run.record
    if record.quantities:
        return abs(record.quantities.get(name, 0.0))
    kin = [abs(value) for other, value in flow.measurements.items() if other[:5] == name[:5]]
    section = float((record.volume or 0) ** (1 - 1 / (record.dim or 2)))
    kin += [_speed(flow) * section] * name.startswith("flow_rate")
    return max(kin + [_speed(flow)] * name.startswith("velocity"), default=0.0)


def _speed(flow: Flow) -> float:
    """Return the fluid's mean speed, as a scale for what is zero on a wall."""
    volume, energy = flow.run.record.volume or 1, flow.measurements.get("kinetic_energy", 0.0)
    try:
        return math.sqrt(2 * energy / float(flow.case.get("rho", 1)) / volume)
    except (TypeError, ValueError):
        return 0.0


def _trend(sizes: list[float], values: list[float], scale: float, highest: int) -> list[Value]:
    """Return the cells below the headings ``_TREND``."""
    if not np.isfinite(finest := values[-3:]).all():
        return [None] * len(_TREND)
    if np.ptp(finest) <= _SOLVERS_ERROR * scale:
        return ["no change", Precise(values[-1]), None, None]
    warning = Failure(not_asymptotic(sizes, values, highest)) or None
    if not (found := richardson(sizes[-3:], finest)):
        return ["no trend", None, None, warning]
    return [found[0], Precise(found[1]), abs(values[-1] - found[1]), warning]
