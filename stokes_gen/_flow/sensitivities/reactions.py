"""The transposed derivative of what forces are measured from: the rows that the cells give."""

from collections import ChainMap
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from stokes_gen._flow.accuracy.level import Level
from stokes_gen._operator.forms.form import Form, residual_form
from stokes_gen._operator.forms.point import Field
from stokes_gen._operator.spaces import Vector
from stokes_gen._operator.terms.body_force import FORCE
from stokes_gen._operator.terms.feeding import BACK_PRESSURE


@cache
def _transposed(residual: Form, rows: tuple[Field, ...], columns: tuple[Field, ...]) -> Form:
    return residual.rows(rows).derivative(columns).transposed()


def of_reactions(level: Level, weights: Vector, pressures: Vector | None = None) -> Vector:
    """Return the derivative of a weighted sum of those rows, in constrained directions too.

    The level must be transposed. Collective.

    Args:
        weights: A vector of its unknowns.
        pressures: Those of a measurement's pressures, of which a buoyant fluid's weight is a part.
    """
    system, unknowns, jacobian = level.system, level.unknowns, level.problem.jacobian
    equations, at, found = level.flow.equations, jacobian.at, np.zeros(weights.size)
    columns = unknowns.fields + (FORCE,) * equations.buoyant
    residual = residual_form(at.stated, system.geometry, system.degree)
    form = _transposed(residual, unknowns.fields, columns)
    unknowns.add(found, rows := jacobian.rows.on_cells(form, at.data, unknowns.by_field(weights)))
    momentum = weights[: system.n_u]
    data: Any = ChainMap({BACK_PRESSURE: None}, level.now.data)  # type: ignore[arg-type]
    for left, right in level.problem.linearisation(replace(level.now, data=data)).low_rank:
        found[: system.n_u] += system.comm.allreduce(left @ momentum) * right
    if equations.scalars and equations.buoyant:
        force = rows[FORCE]
        if equations.hydrostatic:
            force = force - equations.hydrostatic.in_reactions(force, momentum, pressures)
        slopes = equations.scalars.buoyancy_slopes(0.0, unknowns.scalar_rows(level.now.x))
        by_node = force.reshape(-1, system.dim)
        unknowns.add(found, {field: (each * by_node).sum(axis=1) for field, each in slopes.items()})
    return found
