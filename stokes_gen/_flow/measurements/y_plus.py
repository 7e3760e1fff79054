"""The height of the cells at a wall in viscous lengths, and whether they resolve its layer."""

import numpy as np

from stokes_gen._common.ranks import largest, total
from stokes_gen._flow.boundaries.kinds import TurningWall, Wall
from stokes_gen._flow.measurements.checks import Check, Finding, Sample
from stokes_gen._flow.physics.equations import Equations
from stokes_gen._flow.physics.material import ON_FACE
from stokes_gen._flow.physics.state import State
from stokes_gen._operator.gradients import velocity_gradient
from stokes_gen._operator.spaces import Indices, Vector, sum_at_nodes, with_ghosts

Y_PLUS = "y_plus"
"""The name of the field, and of the series of its greatest value."""

_BY_DEGREE = 4
"""The velocity nodes nearest to a wall may lie so many viscous lengths from it. With quadratic
cells a channel's bulk speed is then off by 0.4%, and at one and a half times this by 0.9%."""

_MATTERS = 0.05
"""The share of the walls' area that may be coarser. At an edge the shear has no bound."""

_SETTLED = 0.5
"""A flow in time is judged from this share of its end. A sudden start has a far thinner layer."""


def greatest_y_plus(degree: int) -> float:
    """Return the y⁺ up to which velocities of some degree resolve a turbulent wall layer."""
    return _BY_DEGREE * degree


class YPlus(Check):
    """y⁺ = h √(ρτ)/μ, for a cell of height h under the shear stress τ. All is collective.

    τ comes from the velocity's gradient, which is too low where the cells are far too high.
    """

    widths = {Y_PLUS: 1}  # noqa: RUF012

    def __init__(self, equations: Equations, facets: Indices) -> None:
        self._equations, system = equations, equations.system
        self._face = face = equations.data.face_of(facets)
        self._site = equations.material.site(face) if equations.material else None
        self._areas = face.weights.sum(axis=1)
        # A facet lies opposite the vertex of the same number.
        self._heights = 1 / np.linalg.norm(system.sizes.gradients[face.cells, face.sides], axis=1)

    def on_facets(self, state: State) -> Vector:
        """Return its mean on each of this rank's facets."""
        equations, system, face = self._equations, self._equations.system, self._face
        velocity = with_ghosts(system.V, state.x[: system.n_u], system.dim).T
        gradient, n = velocity_gradient(face, velocity)[: system.dim, : system.dim], face.normals
        pull = np.einsum("ijfq,fqj->fqi", gradient + gradient.swapaxes(0, 1), n)
        rate = np.linalg.norm(pull - n * (pull * n).sum(axis=2, keepdims=True), axis=2)
        material = equations.material_of(state) if self._site else None
        mu = material.on_face(self._site)[ON_FACE,] if material and self._site else None
        inverse = np.sqrt(equations.rho * rate / (equations.case.mu if mu is None else mu))
        return np.asarray(self._heights * (face.weights * inverse).sum(axis=1) / self._areas)

    def field(self, state: State) -> Vector:
        """Return it at the owned nodes, and zero off the walls."""
        system, values = self._equations.system, self.on_facets(state)
        rows = np.column_stack([values, np.ones(values.size)])[:, None]
        sums, counts = sum_at_nodes(system.V, self._face.nodes, rows)[: system.n_u // system.dim].T
        return np.asarray(sums / np.maximum(counts, 1))

    def measure(self, sample: Sample) -> dict[str, Finding]:
        system, time = self._equations.system, self._equations.case.time
        values, limit = self.on_facets(sample.state), greatest_y_plus(system.degree)
        most = largest(system.comm, float(values.max(initial=0)))
        coarse, area = total(system.comm, [self._areas[values > limit].sum(), self._areas.sum()])
        if coarse <= _MATTERS * area or (time and sample.state.t < _SETTLED * time.end):
            return {Y_PLUS: Finding(most)}
        places = self._face.corners.mean(axis=1)[values == most].tolist()
        place = ", ".join(f"{x:.3g}" for x in max(system.comm.allgather(places[:1]))[0])
        complaint = (
            f"y+ reaches {most:.3g} near ({place}){sample.when}, and is above {limit:g} on "
            f"{coarse / area:.0%} of the walls. The cells there are too high for the model, so the "
            "friction may be wrong: make them thinner with mesh.layers"
        )
        return {Y_PLUS: Finding(most, complaint, coarse / area)}


def y_plus_of(equations: Equations) -> YPlus | None:
    """Return that of all walls, if the flow has any and a turbulence model. Collective."""
    if not equations.case.turbulence:
        return None
    data, kinds = equations.data, (Wall, TurningWall)
    walls = [data.assignment.parts[n] for n, each in data.objects.items() if type(each) in kinds]
    facets = np.unique(np.concatenate([np.zeros(0, np.int32), *walls]))
    return YPlus(equations, facets) if equations.system.comm.allreduce(facets.size) else None
