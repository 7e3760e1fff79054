"""``Blocks``: the problem's matrices and inner solvers, from which preconditioners are built."""

import re
from collections import defaultdict
from functools import cached_property

import basix
import numpy as np
import ufl
from dolfinx import fem, la
from petsc4py import PETSc

from stokes_gen._common.errors import InputError
from stokes_gen._operator.jit import compile_form
from stokes_gen._operator.matrices import assemble, divergence_matrix, velocity_matrix
from stokes_gen._operator.system import StokesSystem
from stokes_gen._operator.terms.mass import mass_form
from stokes_gen._operator.terms.viscous import laplace_form
from stokes_gen._solver.petsc import inverse
from stokes_gen._solver.petsc.amg import without_zeros
from stokes_gen._solver.petsc.shells import Action
from stokes_gen._solver.published.conventions import Conventions

# |φ| has kinks, so no rule is exact. This one is within 1e-3 for every basis function.
_LUMPING_DEGREE = 60

_TIGHTEST, _LOOSEST = 1e-12, 1e-6
"""The outer GMRES is not flexible, so inner solves must be nearly exact however loose its own
tolerance is. Below the first bound they would only stall at round-off."""


class Blocks:
    """What a preconditioner is built from. The solver makes one and passes it to the builder.

    Matrices are assembled on first use, and are shared: copy one before changing it. Velocity
    matrices have the boundary conditions built in. Everything here is collective.

    Attributes:
        V: The velocity space.
        Q: The pressure space.
        mu: The viscosity μ.
        tau: τ, which is infinite for steady flow.
        lam: The augmentation λ.
        floating: Whether the domain is enclosed, so that constant pressures are a null space.
    """

    def __init__(
        self,
        system: StokesSystem,
        lam: float,
        amg: str,
        rtol: float,
        conventions: Conventions | None = None,
    ) -> None:
        self.V, self.Q = system.V, system.Q
        self.mu, self.tau = system.coefficients.mu, system.coefficients.tau
        self.lam, self.floating = lam, system.floating
        self._system, self._amg = system, amg
        self._conventions = conventions or Conventions()
        self._rtol = min(max(rtol, _TIGHTEST), _LOOSEST)
        self._solvers: list[PETSc.KSP] = []
        self._tallies: dict[str, inverse.Tally] = defaultdict(inverse.Tally)

    @cached_property
    def A(self) -> PETSc.Mat:
        """M_V/τ + μE."""
        return velocity_matrix(self._system, keep_columns=self._conventions.keeps_columns)

    @cached_property
    def B(self) -> PETSc.Mat:
        """The divergence ∫ q div v, with zero columns for constrained velocities."""
        return divergence_matrix(self._system)

    @cached_property
    def _divergence(self) -> PETSc.Mat:
        """B as it acts on the unknowns, among which the given velocities may be."""
        if self._conventions.keeps_columns:
            return divergence_matrix(self._system, keep_columns=True)
        return self.B

    @cached_property
    def M_V(self) -> PETSc.Mat:
        """The velocity mass matrix."""
        u, v = ufl.TrialFunction(self.V), ufl.TestFunction(self.V)
        return self.velocity_matrix(mass_form(u, v) * self._system.dx)

    @cached_property
    def M_Q(self) -> PETSc.Mat:
        """The pressure mass matrix."""
        p, q = ufl.TrialFunction(self.Q), ufl.TestFunction(self.Q)
        return assemble(mass_form(p, q) * self._system.dx)

    @cached_property
    def L_Q(self) -> PETSc.Mat:
        """The pressure Laplacian, without boundary conditions."""
        p, q = ufl.TrialFunction(self.Q), ufl.TestFunction(self.Q)
        return assemble(laplace_form(p, q) * self._system.dx)

    @cached_property
    def lumped_mass(self) -> PETSc.Vec:
        """The diagonal of Λ, ∫|φᵢ|. A curved cell counts as a straight one of the same measure."""
        mesh, nodes = self.V.mesh, self.V.dofmap
        points, weights = basix.make_quadrature(
            mesh.basix_cell(), _LUMPING_DEGREE, basix.QuadratureType.gauss_jacobi
        )
        basis = self.V.element.basix_element.tabulate(0, points)[0, :, :, 0]
        shares = weights @ np.abs(basis) / weights.sum()

        cellwise = fem.functionspace(mesh, ("DG", 0))
        measures = fem.assemble_vector(compile_form(ufl.TestFunction(cellwise) * self._system.dx))
        # Ghost cells are not assembled, so their measure is zero and they add nothing.
        by_cell = measures.array[cellwise.dofmap.list] * shares
        sums = la.vector(nodes.index_map)
        sums.array[:] = np.bincount(nodes.list.ravel(), by_cell.ravel(), sums.array.size)
        sums.scatter_reverse(la.InsertMode.add)
        diagonal = self.B.createVecRight()
        diagonal.array[:] = np.repeat(sums.array[: nodes.index_map.size_local], self._system.dim)
        return diagonal

    def velocity_matrix(self, form: ufl.Form) -> PETSc.Mat:
        """Assemble a bilinear form on V, with the boundary conditions built in."""
        return velocity_matrix(self._system, form, keep_columns=self._conventions.keeps_columns)

    def multigrid(
        self,
        name: str,
        matrix: PETSc.Mat,
        inner: str = "2vc",
        *,
        threshold: float = 0.1,
        approximation: PETSc.Mat | None = None,
    ) -> Action:
        """Return ``solve(r, z)``, which inverts a matrix by algebraic multigrid.

        Args:
            name: The solver's name in the results. With an underscore, its PETSc options prefix.
            matrix: An assembled matrix.
            inner: "2vc" for two V-cycles from zero, or "th" to iterate to the solver's tolerance.
            threshold: BoomerAMG's strong threshold.
            approximation: A matrix to build the hierarchy from in place of ``matrix``, such as a
                regular neighbour of a singular one.
        """
        if inner not in ("2vc", "th"):
            raise InputError(f'inner must be "2vc" or "th", not {inner!r}')
        scalar = self._conventions.coarsening == "scalar"
        compact = without_zeros(matrix, scalar=scalar)
        source = compact if approximation is None else without_zeros(approximation, scalar=scalar)
        rtol = self._rtol if inner == "th" else None
        ksp, cycles = inverse.multigrid(_checked(name), self._amg, compact, source, rtol, threshold)
        if ksp.pc.getType() == "hypre" and matrix is vars(self).get("A"):
            # hypre has its own copy, and A stays anyway. A third would be a tenth of the memory.
            ksp.pc.setReusePreconditioner(True)
            ksp.setOperators(matrix, matrix)
        return self._adopt(name, ksp, cycles)

    def krylov(self, name: str, matrix: PETSc.Mat, preconditioner: Action, kind: str) -> Action:
        """Return ``solve(r, z)``, which iterates from zero to the solver's tolerance.

        Args:
            name: As for ``multigrid``.
            matrix: Any PETSc matrix, a shell too.
            preconditioner: A function ``apply(r, z)``, applied on the left.
            kind: "cg" or "gmres".
        """
        ksp = inverse.krylov(_checked(name), kind, matrix, preconditioner, self._rtol)
        return self._adopt(name, ksp)

    def _adopt(self, name: str, ksp: PETSc.KSP, cycles: int = 1) -> Action:
        self._tallies[name].watch(ksp, name, cycles)
        self._solvers.append(ksp)
        solve: Action = ksp.solve
        return solve


def _checked(name: str) -> str:
    if not isinstance(name, str) or not re.fullmatch(r"[A-Za-z]\w{0,63}", name, re.ASCII):
        raise InputError(f"a solver's name must be a word of letters, digits and _, not {name!r}")
    return name
