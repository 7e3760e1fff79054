"""The level of linear elements, and the levels below it that velocity and pressure share."""

from functools import cached_property

import numpy as np
from dolfinx import fem

from stokes_gen._operator.matrix_free.halo import Halo
from stokes_gen._operator.matrix_free.pattern import cell_pattern
from stokes_gen._operator.spaces import Indices
from stokes_gen._operator.system import StokesSystem
from stokes_gen._solver.fast.coarsening import STRONG, Hierarchy, aggregates
from stokes_gen._solver.fast.galerkin import galerkin, summed
from stokes_gen._solver.fast.geometric import refinements
from stokes_gen._solver.fast.lagrange import LagrangeMatrices
from stokes_gen._solver.fast.sparse import Distributed, Levels, from_petsc


class LinearLevel:
    """What depends on the mesh alone, and so outlasts a change of μ or τ. All is collective."""

    def __init__(self, system: StokesSystem) -> None:
        self.system = system

    @cached_property
    def space(self) -> fem.FunctionSpace:
        """P1, in the layout's numbering."""
        return self.system.layout.linear_space()

    @cached_property
    def halo(self) -> Halo:
        """That of its nodes."""
        return self.system.layout.halo_of(self.space)

    @cached_property
    def matrices(self) -> LagrangeMatrices:
        """Those of P1."""
        return self._matrices(self.space, self.halo)

    @cached_property
    def pressure(self) -> LagrangeMatrices:
        """Those of the pressure's space."""
        layout = self.system.layout
        return self.matrices if layout.Q is self.space else self._matrices(layout.Q, layout.p_halo)

    def _matrices(self, space: fem.FunctionSpace, halo: Halo) -> LagrangeMatrices:
        layout, element = self.system.layout, space.element.basix_element
        return LagrangeMatrices(layout, element, space.dofmap.list[: layout.aspects.size], halo)

    def levels(self, matrix: Distributed, prefix: str, blocks: Distributed | None = None) -> Levels:
        """Return those of a scalar elliptic matrix on P1.

        Their prolongators are the mesh's own, unless stretched cells or fields of coefficients make
        some links far stronger than others. The matrix then gets aggregates that follow those, with
        PETSc's options under ``prefix``.

        Args:
            blocks: Asks for this matrix's levels, with the prolongators of the scalar one.
        """
        layout = self.system.layout
        if not (self.system.coefficients.fields or layout.stretched):
            return _products(blocks or matrix, self._shared)
        found = aggregates(matrix, prefix, STRONG[1] * layout.anisotropic)
        return _products(blocks, self._prolongators(found)) if blocks else found.levels(matrix)

    @property
    def refined(self) -> bool:
        """Whether the mesh was refined uniformly from another."""
        return bool(self._refinements[0])

    @cached_property
    def _refinements(self) -> tuple[list[Distributed], Indices]:
        return refinements(self.space.dofmap.list[: self.system.layout.aspects.size], self.halo)

    @cached_property
    def _shared(self) -> list[Distributed]:
        """Undo the refinements, and then aggregate by the Laplacian."""
        if self.refined:  # Its own would need the finest level's, and all the products down to it.
            return self.by_graph("fast_velocity_")
        laplacian = self.matrices.matrix(self.matrices.plain_stiffness)
        strong = STRONG[1] * self.system.layout.anisotropic
        return self._prolongators(aggregates(laplacian, "fast_velocity_", strong))

    def by_graph(self, prefix: str) -> list[Distributed]:
        """Return prolongators that undo the refinements, and then ignore the cells' shapes."""
        found, coarsest = self._refinements
        laplacian = _graph_laplacian(coarsest, found[-1].halo if found else self.halo)
        return found + self._prolongators(aggregates(laplacian, prefix, 0))

    def _prolongators(self, hierarchy: Hierarchy) -> list[Distributed]:
        return [from_petsc(self.system.comm, P) for P in hierarchy.prolongators]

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


def _products(matrix: Distributed, prolongators: list[Distributed]) -> Levels:
    for P in prolongators:
        yield matrix, P
        matrix = galerkin(matrix, P)
    yield matrix, None
