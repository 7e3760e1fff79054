"""The series of a case's quantities, which follow from those of its measurements."""

from collections.abc import Mapping

import numpy as np

from stokes_gen._common.errors import InputError
from stokes_gen._flow.boundaries.assignment import Assignment
from stokes_gen._flow.case.model import Case
from stokes_gen._flow.case.quantity import Read, names_below
from stokes_gen._operator.spaces import Reals, Vector

_ON_FACES = (
    *("forces", "pressure_forces", "friction_forces"),
    *("pressures", "total_pressures", "flow_rates"),
)
"""These may be measured on a periodic face too."""


def check_boundaries(case: Case, assignment: Assignment) -> None:
    """Refuse a quantity that names a boundary which the mesh lacks. Collective."""
    of_scalars = [f"fluxes/{name}" for name in case.scalars]
    for name, quantity in case.quantities.items():
        wanted = [(assignment.facets, n) for n in names_below(_ON_FACES, quantity.reads)]
        wanted += [(assignment.sides, n) for n in names_below(of_scalars, quantity.reads)]
        wanted = [(facets, n) for facets, n in wanted if not assignment.seam(n)]
        wanted += [(assignment.facets, n) for n in names_below(["wall_shear"], quantity.reads)]
        for facets, label in wanted:
            if not assignment.mesh.comm.allreduce(len(facets(label, f"quantities.{name}"))):
                raise InputError(f"{quantity.key}: {label} has no facet on the fluid's boundary")


def component(columns: Mapping[str, Reals], read: Read) -> Vector:
    """Return the series that a quantity reads."""
    series = columns[read[0]]
    return series if series.ndim == 1 else series[:, read[1]]


class Quantities:
    """It keeps only the corrections. All else is computed anew, and so survives a restart."""

    def __init__(self, case: Case) -> None:
        self._case, self._start = case, (case.averages or 0.0) if case.time else 0.0
        self._corrections: dict[tuple[str, int], float] = {}

    def columns(self, measured: Mapping[str, Reals]) -> dict[str, Vector]:
        """Return the quantities and their error bars, by their paths in the history."""
        t, columns = measured["time"], {}
        for name, quantity in self._case.quantities.items():
            values = [component(measured, read) for read in quantity.reads]
            columns[f"quantities/{name}"] = quantity.series(t, values, self._start)
        if self._case.error_bars:
            columns |= {f"error_bars/{n}": np.full(t.size, np.nan) for n in self._case.quantities}
        for (path, row), value in self._corrections.items():
            columns[path][row] = value
        return columns

    def correct(self, row: int, values: Mapping[str, float], bars: Mapping[str, float]) -> None:
        """Set some values and bars of a row."""
        for group, numbers in (("quantities", values), ("error_bars", bars)):
            self._corrections |= {(f"{group}/{name}", row): x for name, x in numbers.items()}

    def shortened(self, restored: Mapping[str, Reals]) -> list[str]:
        """Return a notice for each statistic that lacks a part of its span after a restart."""
        in_span = restored["time"] > self._start
        return [
            f"{quantity.key}: not all that it needs was measured from t = {self._start:g} on, so "
            "it covers a shorter span"
            for quantity in self._case.quantities.values()
            if quantity.statistics
            and any(np.isnan(component(restored, read)[in_span]).any() for read in quantity.reads)
        ]
