"""Whether the cells resolve the flow, where that matters."""

import math
from functools import cached_property

import numpy as np

from stokes_gen._common.ranks import total
from stokes_gen._flow.measurements.checks import Check, Finding, Sample
from stokes_gen._flow.physics.equations import Equations
from stokes_gen._operator.matrix_free.geometry import corners
from stokes_gen._operator.spaces import Indices, Reals, with_ghosts

_UNRESOLVED = 30
"""The cell Reynolds number above which a cell misses the flow's thin layers."""

_MATTERS = 0.25
"""The share of the dissipation that such cells may hold. Forces and losses of pressure are the
dissipation's, so coarse cells in a far wake, which hold little of it, do not spoil them."""


class Resolution(Check):
    """Finds the cells whose Reynolds number ρ Δu h/μ is too high, and weighs them.

    Δu is the velocity's range within a cell, and h the spacing of its nodes in the direction in
    which the velocity changes. So neither a uniform stream nor long cells along a wall count.
    """

    def __init__(self, equations: Equations) -> None:
        self._equations, self._system, self._rho = equations, equations.system, equations.rho

    @cached_property
    def _nodes(self) -> Indices:
        """Each cell's, vertices first; shape (nodes, cells)."""
        return np.ascontiguousarray(self._system.V.dofmap.list[: self._system.sizes.volumes.size].T)

    @cached_property
    def _slopes(self) -> Reals:
        """The gradients of the barycentric coordinates; shape (d + 1, d, cells)."""
        return np.ascontiguousarray(self._system.sizes.gradients.transpose(1, 2, 0))

    def measure(self, sample: Sample) -> dict[str, Finding]:
        system, own = self._system, sample.coefficients
        mu = own.mu * system.cell_coefficients(own)[0]
        u = self._equations.stirring(sample.state.x[: system.n_u], sample.state.t)
        values = with_ghosts(system.V, u, system.dim).T.take(self._nodes, axis=1)
        ranges = np.linalg.norm(np.ptp(values, axis=1), axis=0)
        vertices = values[:, : system.cell_dim + 1]
        squares = (np.einsum("ivc,vjc->ijc", vertices, self._slopes) ** 2).sum(axis=(0, 1))
        sizes = (system.sizes.measures * math.factorial(system.cell_dim)) ** (1 / system.cell_dim)
        # The vertices alone may miss a change, which is then taken to span the cell.
        squares = np.maximum(squares, (ranges / sizes) ** 2)
        spans = np.divide(ranges, np.sqrt(squares), out=np.zeros(sizes.size), where=squares > 0)
        numbers = self._rho * ranges * spans / (system.degree * mu)
        dissipation = mu * squares * system.sizes.volumes
        coarse = dissipation * (numbers > _UNRESOLVED)
        doubtful, whole = total(system.comm, [coarse.sum(), dissipation.sum()])
        if doubtful <= _MATTERS * whole:
            return {}
        mine = (0.0, 0.0, [0.0])
        if coarse.any():
            cell = coarse.argmax()
            mine = coarse[cell], numbers[cell], corners(system.mesh)[..., cell].mean(0).tolist()
        _, number, place = max(system.comm.allgather(mine))
        complaint = (
            f"the cell Reynolds number is {number:.0f} near ({', '.join(f'{x:.3g}' for x in place)}"
            f"){sample.when}. Above {_UNRESOLVED} the cells do not resolve the flow, and "
            f"{doubtful / whole:.0%} of the dissipation lies in such cells. The answer may be "
            "wrong: try a finer mesh"
        )
        return {"resolution": Finding(number, complaint, doubtful / whole)}
