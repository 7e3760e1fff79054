"""Ã⁻¹: a coarse correction in P1, then Chebyshev smoothing on the true A."""

import numpy as np
import scipy.sparse
import ufl
from dolfinx import fem
from mpi4py import MPI

from stokes_gen._fast import chebyshev
from stokes_gen._fast.coarsening import aggregate, interpolation
from stokes_gen._fast.krylov import Equations
from stokes_gen._fast.multigrid import Multigrid, Smoothing
from stokes_gen._fast.sparse import localize, row_numbers, rows_of, to_petsc, with_ghosts
from stokes_gen._kernels.library import Step, Steps, aligned, run
from stokes_gen._linalg.assembled import assemble, helmholtz
from stokes_gen._matrix_free.diagonal import velocity_diagonals
from stokes_gen._matrix_free.operator import RELAX, START, STORE, Array, Operator, Update
from stokes_gen._system import StokesSystem
from stokes_gen._fast.tune import T


class VelocityCycle:
    """One multigrid cycle for Π A Π. Construction is collective.

    Attributes:
        weights: A vector of the layout, with 1 / diag A on the free velocities and zero on fixed
            ones, ghosts and padding. The owner fills in the pressures.
        coarse_factor: Multiplies the coarse correction, whose matrices keep the first τ.
    """

    def __init__(self, system: StokesSystem, operator: Operator) -> None:
        self._system, self._operator = system, operator
        layout, comm, constraints = system.layout, system.comm, system.constraints
        self._diagonals = velocity_diagonals(layout, system.stress == "symmetric")
        M, E = self._diagonals
        slipping = layout.u_number[constraints.slip.nodes]
        # One weight for all components of a slipping node, so that it commutes with Π.
        E[slipping, : system.dim] = E[slipping, : system.dim].mean(axis=1, keepdims=True)
        self._free = layout.pack(~constraints.fixed.ravel())[: M.size]
        self.weights = operator.kernels.zeros(layout.size)
        self.reweigh()
        self.coarse_factor = 1.0

        ratio = system.mu * system.tau * (E[:, 0] / M[:, 0]).max(initial=1e-300)
        viscous = comm.allreduce(ratio, MPI.MAX) > T.massdom
        self.ratio=ratio
        self._coarse = self._coarse_level() if viscous else None
        self._lines = None
        if viscous and comm.allreduce(layout.close_pairs.size):
            from stokes_gen._fast.lines import Lines  # SciPy's solvers are slow to import

            self._lines = Lines(system, operator)
        upper = self.upper = self._largest_eigenvalue()
        self.load = operator.kernels.zeros(layout.size)
        if viscous:
            self._omegas = chebyshev.weights(T.post, upper / T.alpha, upper)
        else:
            self._omegas = chebyshev.weights(T.mass_deg, upper / T.malpha, upper)

    def reweigh(self) -> None:
        """Bring ``weights`` up to the system's τ."""
        M, E = self._diagonals
        self.weights[: M.size] = self._free / (M / self._system.tau + self._system.mu * E).ravel()

    def apply(self, v: Array, z: Array, *, pushed: bool = False) -> Steps:
        """Return the steps that put Ã⁻¹r into the velocities of z.

        Here r = v, or if ``pushed``, v + Bᵀp with the pressure of z. It is left in ``load``.
        """
        operator, r, omegas = self._operator, self.load, self._omegas
        update = Update(STORE, self.weights, v, r)
        if self._coarse is None:  # the first step from zero needs no product
            update, omegas = update._replace(kind=START, omega=omegas[0], guess=z), omegas[1:]
        if pushed:
            steps = operator.product("-B^T", z, update)
        else:
            steps = operator.finish(update, 0, self._system.layout.offset)
        if self._coarse:
            steps += self._coarse.apply(r, z, self.coarse_factor) + self._project(z)
        for omega in omegas:
            steps += self._relax(omega, r, z, z)
        return steps

    def equations(self) -> Equations:
        """Return Π A u = b with this preconditioner."""
        operator, weights = self._operator, self.weights[: self._system.layout.offset]

        def expand(v: Array, z: Array, w: Array) -> Steps:
            shifted = Update(STORE, weights, v, w, a=-1, b=1)
            return self.apply(v, z) + operator.product("A", z, shifted)

        residual = self._system.operator().residual("A", weights)
        return Equations(operator.kernels, weights, expand, residual)

    def _relax(self, omega: float, r: Array, x: Array, out: Array) -> Steps:
        """Return the steps for out += ω D⁻¹(r − A x), with D the diagonal or the lines' blocks."""
        lines = self._lines.relax(omega, r, out) if self._lines else None
        update = Update(RELAX, self.weights, r, out, omega=omega)
        return self._operator.product("A", x, update, lines)

    def _largest_eigenvalue(self) -> float:
        size = self._system.layout.offset
        x, out, zero = (self._operator.kernels.zeros(size) for _ in range(3))
        steps = self._operator.slip(x) + self._relax(-1, zero, x, out)

        def apply(v: Array) -> Array:
            x[:], out[:] = v, 0
            run(steps)
            return out.copy()

        weights = self.weights[:size]
        diagonal = np.divide(1, weights, out=np.zeros_like(weights), where=weights > 0)
        return chebyshev.largest_eigenvalue(self._system.comm, apply, diagonal)

    def _project(self, z: Array) -> Steps:
        """Return the steps that apply Π to the nodes that are neither free nor wholly fixed."""
        nodes, projectors = self._partly_free
        call = self._operator.kernels.bind("project", nodes.size, nodes, projectors, z)
        return [Step("constraints", call)] if nodes.size else []

    def _coarse_level(self) -> Multigrid:
        """Build the cycle for A on P1. It keeps the coupling of components, and the constraints."""
        system, kernels = self._system, self._operator.kernels
        d, comm, layout, constraints = system.dim, system.comm, system.layout, system.constraints
        linear = fem.functionspace(system.mesh, ("Lagrange", 1, (d,)))
        owned = linear.dofmap.index_map.size_local
        form = helmholtz(system, ufl.TrialFunction(linear), ufl.TestFunction(linear), system.stress)
        assembled = assemble(form)
        A = rows_of(assembled, d)
        assembled.destroy()

        P = interpolation(linear, system.V)
        partly = constraints.fixed.any(axis=1) & ~constraints.fixed.all(axis=1)
        partly[constraints.slip.nodes] = True
        nodes = np.flatnonzero(partly)
        blocks = aligned(constraints.projectors(nodes), kernels.dtype)
        self._partly_free = layout.u_number[nodes], blocks

        # Each vertex takes its velocity node's constraint: A becomes Π A Π.
        at_vertices = np.flatnonzero(np.diff(P.indptr) == 1)
        vertex_node = np.empty(owned, int)
        vertex_node[P.indices[P.indptr[at_vertices]] - linear.dofmap.index_map.local_range[0]] = (
            at_vertices
        )
        local, halo = localize(comm, A, owned)
        Pi = with_ghosts(halo, constraints.projectors(vertex_node))
        freedom = np.trace(Pi, axis1=1, axis2=2)
        rows, columns = row_numbers(A), local.indices
        least = np.minimum(freedom[rows], freedom[columns])
        # The blocks' traces are a scalar Helmholtz matrix, from which GAMG picks the aggregates.
        traces = np.einsum("nii->n", A.data) * ((least > 0.5) | (rows == columns))
        held = np.flatnonzero(least < d - 0.5)
        A.data[held] = Pi[rows[held]] @ A.data[held] @ Pi[columns[held]]
        scalar = scipy.sparse.csr_array(
            (traces, A.indices.copy(), A.indptr.copy()), (owned, A.shape[1] // d)
        )
        scalar.eliminate_zeros()
        prolongators = aggregate(to_petsc(comm, scalar), "fast_velocity_")

        P.data *= ~constraints.fixed.all(axis=1)[row_numbers(P)]
        P = P[np.argsort(layout.u_number[: P.shape[0]])]
        matrix = to_petsc(comm, A)
        return Multigrid(kernels, "velocity AMG", matrix, d, P, prolongators, Smoothing(*T.v_amg))
