"""The coefficient of the grad-div term."""

import numpy as np

from stokes_gen._common.ranks import largest, total
from stokes_gen._flow.physics.summed import MomentumRows
from stokes_gen._operator.forms.term import Data, RankOne, Term
from stokes_gen._operator.matrix_free.geometry import corners
from stokes_gen._operator.matrix_free.stretch import longest_squared
from stokes_gen._operator.spaces import Vector, with_ghosts
from stokes_gen._operator.system import StokesSystem
from stokes_gen._operator.terms.convection import DENSITY
from stokes_gen._operator.terms.frame import relative_nodes
from stokes_gen._operator.terms.grad_div import GRAD_DIV, GradDiv
from stokes_gen._operator.terms.wale import RESOLVED_VELOCITY

_SHARE = 0.03
"""γ over ρUh. On a flat plate, a third of this and ten times this give the same shear to 0.5%."""

_ASPECTS = 5.0, 10.0
"""γ sets in at the first of these aspect ratios, and is whole from the second."""


class Penalty:
    """γ = max(0.03 ρUh − μ, 0) on stretched cells, where h is the longest edge. It is ``Summed``.

    U is one speed for the whole flow, since the local one vanishes at the wall, where the term is
    needed. U² is the mean of |u|² with the weight |u|², so fluid at rest does not count.

    Args:
        mu: The viscosity, or 0 if it varies.

    Attributes:
        needed: Whether any cell is stretched.
    """

    def __init__(self, system: StokesSystem, mu: float) -> None:
        self._system, self._mu, self._longest, aspects = system, mu, 0.0, system.layout.aspects
        if largest(system.comm, float(aspects.max(initial=0))) > _ASPECTS[0]:
            share = np.interp(_among_neighbours(system, np.log(aspects)), np.log(_ASPECTS), [0, 1])
            self._lengths = _SHARE * share * np.sqrt(longest_squared(corners(system.mesh)))
            self._longest = largest(system.comm, float(self._lengths.max(initial=0)))
        self.needed = self._longest > 0

    def data(
        self, w: Vector, terms: tuple[Term, ...], data: Data, rows: MomentumRows
    ) -> dict[str, Vector | None]:
        momentum = data[DENSITY] * self._speed(relative_nodes(w, data))[0]
        if not momentum * self._longest > self._mu:
            return {GRAD_DIV: None}
        return {GRAD_DIV: np.maximum(momentum * self._lengths - self._mu, 0)}

    def low_rank(
        self, u: Vector, terms: tuple[Term, ...], data: Data, rows: MomentumRows
    ) -> list[RankOne]:
        if data[GRAD_DIV] is None:
            return []
        u = relative_nodes(u, data)
        (speed, squares, energy), system = self._speed(u), self._system
        slopes = data[DENSITY] * self._lengths * (data[GRAD_DIV] > 0)
        factors = system.sizes.u_volumes * (2 * squares - speed**2) / (speed * energy)
        return [RankOne(rows([GradDiv()], {GRAD_DIV: slopes}), factors.repeat(system.dim) * u)]

    def _speed(self, u: Vector) -> tuple[float, Vector, float]:
        """Return U, each owned node's |u|², and the integral of that."""
        system, rows = self._system, u.reshape(-1, self._system.dim)
        squares = np.einsum("ni,ni->n", rows, rows)
        weights = system.sizes.u_volumes * squares
        energy, fourth = total(system.comm, [weights.sum(), weights @ squares]).tolist()
        return (fourth / energy) ** 0.5 if energy else 0.0, squares, energy


class EddyPenalty(Penalty):
    """For large eddies, γ is also at least ρ|u|h/(k + 1) − μ on every cell, where k is the degree.

    The pressure cannot follow eddies of a few cells, and the false flow that its error drives would
    drain them. This is the divergence penalty of Fehn, Wall and Kronbichler (2018), with the cell's
    own speed and size. It follows the velocity that the model reads, which is given.
    """

    def __init__(self, system: StokesSystem, mu: float) -> None:
        super().__init__(system, mu)
        self._sizes = system.sizes.cell_spacings * system.degree / (system.degree + 1)
        self.needed = True

    def data(
        self, w: Vector, terms: tuple[Term, ...], data: Data, rows: MomentumRows
    ) -> dict[str, Vector | None]:
        system, u = self._system, data[RESOLVED_VELOCITY.name]
        stretched = super().data(u, terms, data, rows)[GRAD_DIV] if self._longest else None
        by_node = relative_nodes(u, data).reshape(-1, system.dim)
        speeds = with_ghosts(system.V, np.sqrt(np.einsum("ni,ni->n", by_node, by_node)))[:, 0]
        gamma = data[DENSITY] * self._sizes * speeds.take(system.points.nodes).mean(axis=0)
        return {GRAD_DIV: np.maximum(gamma - self._mu, 0 if stretched is None else stretched)}

    def low_rank(
        self, u: Vector, terms: tuple[Term, ...], data: Data, rows: MomentumRows
    ) -> list[RankOne]:
        return []


def _among_neighbours(system: StokesSystem, by_cell: Vector) -> Vector:
    """Return a mean over the cells around each cell's corners, in which a lone sliver is lost."""
    V = system.V
    nodal = with_ghosts(V, system.sizes.means(V, by_cell.astype(float))[:, 0])[:, 0]
    return np.asarray(nodal[V.dofmap.list[: by_cell.size, : system.cell_dim + 1]].mean(axis=1))
