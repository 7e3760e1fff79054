"""A sweep that carries each velocity component's error far along the wind, and across thin cells.

Relaxation moves an error by less than a cell, and the coarse level cannot see one that alternates
across the streamlines. This sweep is PETSc's incomplete factorisation of one scalar matrix for all
components: A's own terms, the convection, and just enough damping to keep the factors stable.
"""

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.fem.petsc import assemble_matrix, create_matrix
from petsc4py import PETSc

from stokes_gen._operator.jit import compile_form
from stokes_gen._operator.matrix_free.operator import Array
from stokes_gen._operator.oseen import OseenSystem
from stokes_gen._operator.spaces import set_owned
from stokes_gen._operator.terms.viscous import laplace_form
from stokes_gen._solver.fast.sparse import with_ghosts

_DAMPING, _STREAMLINE = 0.5, 0.1
"""The mass term, as a share of the rate at which the wind crosses the nodes; and the share of the
usual streamline diffusion, unless the equations have all of it."""


class Transport:
    """Construction and all methods are collective."""

    def __init__(self, system: OseenSystem) -> None:
        self._system, layout, mesh = system, system.layout, system.mesh
        space, self._momentum = layout.component_space(), fem.Function(system.V)
        self._cells = fem.Function(fem.functionspace(mesh, ("DG", 0, (3,))))
        u, v, w = ufl.TrialFunction(space), ufl.TestFunction(space), self._momentum
        mass, mu, diffusion = self._cells
        tested = v + diffusion * ufl.dot(w, ufl.grad(v))
        form = mu * laplace_form(u, v) + mass * u * v + ufl.dot(w, ufl.grad(u)) * tested
        self._form = compile_form(form * ufl.dx(mesh, degree=2 * system.degree))
        self._matrix: PETSc.Mat = None
        self._order = np.argsort(layout.u_number[: layout.u_halo.owned])
        self._free = np.ascontiguousarray(~system.constraints.fixed[self._order].T)
        self._nodes = space.dofmap.list[: system.sizes.volumes.size]

    def renew(self) -> None:
        """Assemble and factorise for the system's present wind."""
        system, sizes = self._system, self._system.sizes
        inertia, mu = system.like_stokes()
        shares, resistance = system.cell_coefficients()
        set_owned(self._momentum, system.density * system.wind[: system.n_u])
        nodal = np.sqrt(sizes.squared_rates(self._momentum.x.array[: system.n_u]))
        rates = self._on_cells(nodal[self._order]).mean(axis=1)
        viscous = 6 * mu * shares * system.degree**2 * (sizes.gradients**2).sum(axis=(1, 2))
        streamline = 1 if system.streamline else _STREAMLINE
        rows = self._cells.function_space.dofmap.list[: rates.size, 0]
        self._cells.x.array.reshape(-1, 3)[rows] = np.column_stack(
            [
                inertia + resistance + _DAMPING * rates,
                mu * shares * (1.5 if system.viscous.symmetric else 1),
                streamline / (2 * rates + viscous),
            ]
        )

        if self._matrix is None:
            self._matrix, self._inverse = (
                create_matrix(self._form),
                PETSc.PC().create(PETSc.COMM_SELF),
            )
            self._inverse.setType("ilu")
            self._inverse.setFactorOrdering("rcm")
            self._matrix.setOption(PETSc.Mat.Option.KEEP_NONZERO_PATTERN, True)
            self._given, self._solved = (
                PETSc.Vec().createSeq(self._order.size),
                PETSc.Vec().createSeq(self._order.size),
            )
        self._matrix.zeroEntries()
        assemble_matrix(self._matrix, self._form)
        self._matrix.assemble()
        fixed = np.flatnonzero(~self._free.any(axis=0)) + self._matrix.owner_range[0]
        self._matrix.zeroRows(fixed.astype(PETSc.IntType))
        self._inverse.setOperators(self._matrix.getDiagonalBlock())
        self._inverse.setUp()

    def add(self, r: Array, z: Array) -> None:
        """Add the sweep's answer to a residual to z. Both are in the kernels' layout."""
        width = self._system.layout.width
        for i, free in enumerate(self._free):
            entries = slice(i, free.size * width, width)
            self._given.array_w[:] = r[entries]
            self._inverse.apply(self._given, self._solved)
            z[entries] += free * self._solved.array_r

    def wall_drags(self) -> Array:
        """Return for each owned cell the force that moves it at unit speed along a thin gap."""
        system, sizes = self._system, self._system.sizes
        density, system.density = system.density, 0
        self.renew()
        system.density = density
        self._given.array_w[:] = sizes.u_volumes[self._order] * self._free.any(axis=0)
        self._inverse.apply(self._given, self._solved)
        mobility = self._on_cells(self._solved.array_r).max(axis=1)
        return np.divide(1, mobility, out=np.zeros_like(mobility), where=mobility > 0)

    def _on_cells(self, nodal: Array) -> Array:
        return with_ghosts(self._system.layout.u_halo, nodal)[self._nodes]
