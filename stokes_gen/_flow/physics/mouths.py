"""The turbulence that enters where a duct ends in an open boundary.

Such a boundary lets in the developed flow for whatever eddy viscosity enters. With that of a quiet
stream this would be a laminar profile, which carries twice the kinetic energy.
"""

import numpy as np

from stokes_gen._common.ranks import largest
from stokes_gen._flow.boundaries import kinds
from stokes_gen._flow.boundaries.turbulent import developed, friction_speed
from stokes_gen._flow.physics.equations import Equations
from stokes_gen._operator.spaces import touched


def develop_mouths(equations: Equations, speed: float, length: float) -> None:
    """Let those bring the ñ of a developed flow, given the expected speed and length. Collective.

    A mouth meets a wall, and besides walls only slip faces.
    """
    data, system, scalars = equations.data, equations.system, equations.scalars
    assert data.distance
    assert scalars
    passable = {
        label: touched(system.V, each.face.nodes)
        for label, each in data.objects.items()
        if label not in data.walls and not isinstance(each, kinds.Slip)
    }
    on_walls, crowded = data.distance.on_walls, np.sum([*passable.values()], axis=0) > 1
    friction = friction_speed(speed, length, equations.case.mu / equations.rho)
    for label, on in passable.items():
        walls, others = (system.comm.allreduce(np.sum(on & e)) for e in (on_walls, crowded))
        if isinstance(each := data.objects[label], kinds.Open) and speed and walls and not others:
            radius = largest(system.comm, data.distance.nodal[on].max(initial=0))
            distance = np.maximum(each.face.values(data.distance.nodal), 0)
            values = developed(distance, radius, friction)
            scalars.inflows[-1].bring(data.assignment.parts[label], values)
