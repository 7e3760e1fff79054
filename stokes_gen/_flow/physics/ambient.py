"""The weight of the fluid outside an opening, where a scalar enters the force."""

import numpy as np

from stokes_gen._common.ranks import together
from stokes_gen._flow.boundaries.conditions import Conditions
from stokes_gen._flow.case.fields import Field
from stokes_gen._flow.physics.scalars import Scalars
from stokes_gen._operator.spaces import Reals, with_ghosts


def ambient_force(
    label: str, force: Field, data: Conditions, scalars: Scalars, first: Reals
) -> Reals:
    """Return the force at a boundary's points, for what would enter there at t = 0. Collective.

    Args:
        first: The scalars' owned values, with those that the boundaries give.
    """
    face, facets, known = data.objects[label].face, data.assignment.parts[label], {}
    for name, inflow, row in zip(scalars.names, scalars.inflows, first, strict=True):
        values, free = face.values(with_ghosts(face.V, row)[:, 0]), np.isin(facets, inflow.facets)
        with together(data.comm):
            values[free] = inflow.values(0.0)[np.searchsorted(inflow.facets, facets[free])]
        known[name] = values.ravel()
    with together(data.comm):
        return np.nan_to_num(
            force.at(face.points.reshape(-1, face.dim), face.dim, False)(0.0, known)
        )
