"""The level of linear elements, and the levels below it that velocity and pressure share."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from dolfinx import fem

from stokes_gen._operator.matrix_free.halo import Halo
from stokes_gen._operator.matrix_free.pattern import cell_pattern
from stokes_gen._operator.spaces import Indices
from stokes_gen._operator.system import StokesSystem
from stokes_gen._solver.fast.coarsening import STRONG, aggregates
from stokes_gen._solver.fast.galerkin import galerkin, summed
from stokes_gen._solver.fast.geometric import refinements
from stokes_gen._solver.fast.lagrange import LagrangeMatrices
from stokes_gen._solver.fast.sparse import Distributed


class LinearLevel:
    """What depends on the mesh alone, and so outlasts a change of μ or τ. All is collective."""

    def __init__(self, system: StokesSystem) -> None:
        self._system = system

    @cached_property
    def space(self) -> fem.FunctionSpace:
        """P1, in the layout's numbering."""
        return self._system.layout.linear_space()

    @cached_property
    def matrices(self) -> LagrangeMatrices:
        """Those of P1."""
        return self._matrices(self.space)

    @cached_property
    def pressure(self) -> LagrangeMatrices:
        """Those of the pressure's space."""
        Q = self._system.layout.Q
        return self.matrices if Q is self.space else self._matrices(Q)

    def _matrices(self, space: fem.FunctionSpace) -> LagrangeMatrices:
        layout, element = self._system.layout, space.element.basix_element
        nodes = space.dofmap.list[: layout.aspects.size]
        return LagrangeMatrices(layout, element, nodes, layout.halo_of(space))

    def prolongators(self, matrix: Distributed, prefix: str) -> list[Distributed]:
        """Return those for an elliptic matrix on P1.

        They are the mesh's own, unless stretched cells or fields of coefficients make some links
        far stronger than others. The matrix then gets aggregates that follow those, with PETSc's
        options under ``prefix``.
        """
        layout = self._system.layout
        if self._system.coefficients.fields or layout.stretched:
            return aggregates(matrix, prefix, STRONG[1] * layout.anisotropic)
        return self._shared

    @property
    def refined(self) -> bool:
        """Whether the mesh was refined uniformly from another."""
        return bool(self._refinements[0])

    @cached_property
    def _refinements(self) -> tuple[list[Distributed], Indices]:
        return refinements(self.space.dofmap.list[: len(self.matrices.places)], self.matrices.halo)

    @cached_property
    def _shared(self) -> list[Distributed]:
        """Undo the refinements, and then aggregate by the Laplacian."""
        matrices, stretched = self.matrices, self._system.layout.anisotropic
        found, coarsest = self._refinements
        if found:  # Its own would need the finest level's, and all the products down to it.
            laplacian = _graph_laplacian(coarsest, found[-1].halo)
        else:
            laplacian = matrices.matrix(matrices.plain_stiffness)
        return found + aggregates(
            laplacian, "fast_velocity_", STRONG[1] * (stretched and not found)
        )

    def release(self) -> None:
        """Free the matrices' graphs, which are large and quickly made again."""
        for name in ("matrices", "pressure"):
            vars(self).pop(name, None)


def _graph_laplacian(cells: Indices, halo: Halo) -> Distributed:
    """Return the Laplacian of a mesh as if all its cells were regular, and of one size."""
    (pattern, places), sides = cell_pattern(cells, cells, (halo.size, halo.size)), cells.shape[1]
    entries = np.broadcast_to(sides * np.eye(sides) - 1, places.shape)
    pattern.data = np.bincount(places.ravel(), entries.ravel(), pattern.nnz).astype(float)
    return summed(pattern, halo)


def levels(
    matrix: Distributed, prolongators: list[Distributed]
) -> Iterator[tuple[Distributed, Distributed | None]]:
    """Yield a matrix and then its Galerkin products, each with the prolongator into it."""
    for P in prolongators:
        yield matrix, P
        matrix = galerkin(matrix, P)
    yield matrix, None
