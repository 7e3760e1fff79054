"""LU factors without pivoting, for a plane system that is solved hundreds of times on one rank.

In 2D most of MUMPS's fronts are tiny, and its back-substitution takes several times as long as
reading the factors would. PETSc's own has no such overhead, but needs an order with safe pivots.
"""

from contextlib import suppress

import basix
import numpy as np
from dolfinx import fem
from petsc4py import PETSc

from stokes_gen._common.errors import StokesGenError
from stokes_gen._operator.matrix_free.pattern import cell_graph
from stokes_gen._operator.oseen import OseenOperator
from stokes_gen._operator.spaces import Indices, Vector, originals
from stokes_gen._operator.system import StokesSystem
from stokes_gen._solver.direct import Direct
from stokes_gen._solver.factorisation import Factorisation
from stokes_gen._solver.flow_solver import FlowSolver
from stokes_gen._solver.method import Method

_SOUND = 1e-6
"""The share of a random right side that the factors may leave. GMRES then removes the rest."""

_TINY = 1e-300
"""PETSc's own limit for a zero pivot would depend on the units."""


class ManySolves(FlowSolver):
    """The direct solver whose back-substitution is quickest. On several ranks that is MUMPS."""

    def __init__(self, operator: OseenOperator, rtol: float, max_iterations: int) -> None:
        parts = operator, "direct", rtol, max_iterations, dict[str, None]()
        super().__init__(*parts, in_time=False, changeable=True)

    def general_method(self) -> Method:
        if self.system.comm.size > 1:
            return super().general_method()
        return Unpivoted(self.system, self._rtol, self.max_iterations, self.operator)


class Unpivoted(Direct):
    """It tries its factors on one right side, and takes those of MUMPS if they fail."""

    _order: Indices | None = None

    def factorise(self, K: PETSc.Mat) -> PETSc.PC:
        self._order = order = elimination_order(self.system)
        permutation = PETSc.IS().createGeneral(order.astype(PETSc.IntType), K.comm)
        factors, ordered = PETSc.PC().create(K.comm), K.permute(permutation, permutation)
        factors.setOperators(ordered)
        factors.setType("lu")
        factors.setFactorSolverType("petsc")
        factors.setFactorOrdering("natural")
        factors.setFactorPivot(_TINY)
        (x, b), weights = K.createVecs(), self.system.row_weights(self.operator.coefficients)[order]
        b.array[:] = np.random.default_rng(0).normal(size=order.size) / weights
        with suppress(StokesGenError):  # A zero pivot is one more way to fail the test.
            Factorisation(self.system.comm, "the system", self.notices).set_up(factors)
            factors.apply(b, x)
            if np.linalg.norm(weights * (ordered @ x - b).array) <= _SOUND * np.sqrt(order.size):
                return factors
        self._order = None
        factors.destroy()
        self.notices.append("factors without pivoting were not accurate, so those of MUMPS served")
        return super().factorise(K)

    def approximate(self, r: Vector) -> Vector:
        if self._order is None:
            return super().approximate(r)
        x = np.empty(r.size)
        x[self._order] = super().approximate(r[self._order])
        return x


def elimination_order(system: StokesSystem) -> Indices:
    """Return the unknowns in an order with little fill, in which no pressure's pivot is zero.

    The vertices are ordered by minimum degree, and each node goes with the first vertex of its edge
    or cell. A pressure thus follows the velocities on all edges around it, which determine it.
    """
    cell = system.V.element.basix_element.cell_type
    corners = originals(system.Q, system.Q.dofmap.list[:, : len(basix.topology(cell)[0])])
    starts, neighbours = cell_graph(corners, corners, (system.n_p, system.n_p))
    pattern = starts.astype(PETSc.IntType), neighbours.astype(PETSc.IntType)
    graph = PETSc.Mat().createAIJ(
        system.n_p, csr=(*pattern, np.ones(neighbours.size)), comm=system.comm
    )
    turns = np.argsort(graph.getOrdering("amd")[0].array)[corners]

    def keys(space: fem.FunctionSpace, size: int) -> Vector:
        found, layout = np.zeros(size), space.element.basix_element.entity_dofs
        for dim, entities in enumerate(basix.topology(cell)):
            for vertices, nodes in zip(entities, layout[dim], strict=True):
                first = turns[:, vertices].min(axis=1, keepdims=True)
                found[originals(space, space.dofmap.list[:, nodes])] = first - dim / 8
        return found

    velocities = np.repeat(keys(system.V, system.n_u // system.dim), system.dim)
    order = np.argsort(np.append(velocities, keys(system.Q, system.n_p) + 0.5), kind="stable")
    return order.astype(np.int32)
