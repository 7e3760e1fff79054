"""Two splitting schemes made of DOLFINx's assembly and PETSc's solvers: the peers of a flow step.

Both need an outlet, no body force, and boundary velocities that change by one factor if at all.
"""

from collections.abc import Sequence

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.fem import petsc
from petsc4py import PETSc

from stokes_gen._common.errors import ConvergenceError
from stokes_gen._flow.schemes.bdf import Bdf
from stokes_gen._flow.unsteady import UnsteadyFlow
from stokes_gen._operator.jit import compile_form
from stokes_gen._operator.matrices import assemble
from stokes_gen._operator.spaces import Vector, set_owned
from stokes_gen._operator.terms.divergence import divergence_form
from stokes_gen._operator.terms.mass import mass_form
from stokes_gen._operator.terms.viscous import laplace_form

_RTOL = 1e-8


class _Splitting:
    """A peer that takes over a running flow at its latest levels, with the same step."""

    def __init__(self, flow: UnsteadyFlow) -> None:
        assert isinstance(flow.scheme, Bdf)
        system, levels = flow.system, flow.scheme.levels
        self.V, self.Q, self.bcs = system.V, system.Q, system.constraints.bcs
        self.u = [_function(self.V, level.x[: system.n_u]) for level in levels]
        self.p = [_function(self.Q, level.x[system.n_u :]) for level in levels]
        self.dt, self.mu, self.rho = levels[0].t - levels[1].t, flow.case.mu, flow.equations.rho
        self.t, self._data, self._values = (
            levels[0].t,
            flow.equations.data,
            system.constraints.values,
        )
        self._data.update(self.t)
        # The rules for straight cells, which most are: FFCx would choose far longer ones.
        self.dx, self.dx_convection, self.dx_low = (
            ufl.dx(system.mesh, degree=degree)
            for degree in (system.quadrature_degree, 3 * system.degree - 1, 2 * system.degree - 1)
        )
        outlet = np.concatenate(flow.equations.data.open_faces)
        nodes = fem.locate_dofs_topological(self.Q, system.dim - 1, outlet)
        self.outlet = [fem.dirichletbc(0.0, nodes, self.Q)]
        laplace = laplace_form(ufl.TrialFunction(self.Q), ufl.TestFunction(self.Q)) * self.dx
        # At this size a factorisation beats multigrid several times over.
        self.poisson = _solver(assemble(laplace, self.outlet), "preonly", "cholesky")
        self.phi = fem.Function(self.Q)

    def _advance_boundary(self) -> None:
        self.t += self.dt
        self._data.update(self.t)


class Usual(_Splitting):
    """The scheme of DOLFINx's tutorial: incremental pressure correction with Crank–Nicolson.

    Convection is semi-implicit, so the velocity's matrix is assembled at each step; here only the
    part that changes. A mass solve then projects the velocity.
    """

    def __init__(self, flow: UnsteadyFlow) -> None:
        super().__init__(flow)
        (new, now, before), self._tentative = self.u, fem.Function(self.V)
        # The pressure of this scheme lives at half steps.
        for later, earlier in zip(self.p[:2], self.p[1:], strict=True):
            later.x.array[:] = (later.x.array + earlier.x.array) / 2
        self._now, self._before, self._w, self._new = new, now, fem.Function(self.V), before
        u, v, q = ufl.TrialFunction(self.V), ufl.TestFunction(self.V), ufl.TestFunction(self.Q)
        inertia, mu = self.rho / self.dt, self.mu

        fixed = (inertia * mass_form(u, v) + mu / 2 * laplace_form(u, v)) * self.dx
        self._fixed, self._mass = assemble(fixed), assemble(mass_form(u, v) * self.dx)
        convection = self.rho / 2 * ufl.dot(ufl.grad(u) * self._w, v) * self.dx_convection
        self._convection, self._A = compile_form(convection), self._fixed.copy()
        self._loads = [
            compile_form(integrand * self.dx_low)
            for integrand in (
                divergence_form(v, self.p[0]),
                -inertia * divergence_form(self._tentative, q),
                -ufl.dot(ufl.grad(self.phi), v) / inertia,
            )
        ]
        self._b = [petsc.create_vector(space) for space in (self.V, self.Q, self.V)]
        self._work = self._A.createVecLeft()
        rows = np.unique(np.concatenate([bc.dof_indices()[0] for bc in self.bcs]))
        self._rows = rows[rows < self._work.local_size]
        self._momentum = _solver(self._A, "bcgs", "jacobi")
        self._projection = _solver(self._mass, "cg", "jacobi")
        self._correction = fem.Function(self.V)
        self._projection.setTolerances(rtol=1e-3)  # of a correction

    def step(self) -> None:
        """Advance by one step."""
        self._advance_boundary()
        now, before, A, work = self._now.x, self._before.x, self._A, self._work
        self._w.x.array[:] = 1.5 * now.array - 0.5 * before.array
        self._fixed.copy(A, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
        petsc.assemble_matrix(A, self._convection)
        A.assemble()
        b = _assemble(self._b[0], self._loads[0])
        self._mass.mult(now.petsc_vec, work)
        b.axpy(2 * self.rho / self.dt, work)
        A.mult(now.petsc_vec, work)
        b.axpy(-1, work)
        A.zeroRowsLocal(self._rows)
        petsc.set_bc(b, self.bcs)
        self._tentative.x.array[:] = 2 * now.array - before.array
        _solve(self._momentum, b, self._tentative)

        b = _assemble(self._b[1], self._loads[1])
        petsc.set_bc(b, self.outlet)
        _solve(self.poisson, b, self.phi)
        self.p[1].x.array[:] = self.p[0].x.array
        self.p[0].x.array[:] += self.phi.x.array

        _solve(self._projection, _assemble(self._b[2], self._loads[2]), self._correction)
        before.array[:] = now.array
        now.array[:] = self._tentative.x.array + self._correction.x.array

    def sample(self) -> tuple[float, Vector, Vector]:
        """Return a time, the solution and ∂u/∂t: in the middle of the step, where they are best."""
        now, before = self._now.x.petsc_vec.array, self._before.x.petsc_vec.array
        x = np.concatenate([(now + before) / 2, self.p[0].x.petsc_vec.array])
        return self.t - self.dt / 2, x, (now - before) / self.dt

    def solution(self) -> Vector:
        """Return the owned velocities, and the pressures extrapolated to their time."""
        p = 1.5 * self.p[0].x.petsc_vec.array - 0.5 * self.p[1].x.petsc_vec.array
        return np.concatenate([self._now.x.petsc_vec.array, p])


class Explicit(_Splitting):
    """The rotational scheme of ``method=projection``, the cheapest that these libraries allow.

    All matrices are constant, and hold no zeros between the components. A step assembles only the
    convection's vector.
    """

    def __init__(self, flow: UnsteadyFlow) -> None:
        super().__init__(flow)
        u, v = ufl.TrialFunction(self.V), ufl.TestFunction(self.V)
        p, q = ufl.TrialFunction(self.Q), ufl.TestFunction(self.Q)
        self._tau, self._w = 2 * self.dt / (3 * self.rho), fem.Function(self.V)
        a = (mass_form(u, v) / self._tau + self.mu * laplace_form(u, v)) * self.dx
        self._M = _without_zeros(assemble(mass_form(u, v) * self.dx))
        self._B = assemble(divergence_form(u, q) * self.dx)
        self._momentum = _solver(_without_zeros(assemble(a, self.bcs)), "cg", "jacobi")
        self._mass = _solver(assemble(mass_form(p, q) * self.dx), "preonly", "cholesky")
        convection = -self.rho * ufl.dot(ufl.grad(self._w) * self._w, v) * self.dx_convection
        self._convection = compile_form(convection)
        self._b, self._lifting = petsc.create_vector(self.V), petsc.create_vector(self.V)
        petsc.apply_lifting(self._lifting, [compile_form(a)], [self.bcs])
        self._lifting.ghostUpdate(PETSc.InsertMode.ADD, PETSc.ScatterMode.REVERSE)
        self._lifted_for = self._values().sum()
        self._q, self._phi_before, self._divergence = (fem.Function(self.Q) for _ in range(3))

    def step(self) -> None:
        """Advance by one step."""
        self._advance_boundary()
        (now, before, oldest), w = (each.x.array for each in self.u), self._w.x
        p, phi, q, divergence = self.p[0].x, self.phi.x, self._q.x, self._divergence.x.petsc_vec
        w.array[:] = 2 * now - before
        b = _assemble(self._b, self._convection)
        w.array[:] = (4 * now - before) / (3 * self._tau)
        self._M.multAdd(w.petsc_vec, b, b)
        q.array[:] = p.array + (4 * phi.array - self._phi_before.x.array) / 3
        self._B.multTransposeAdd(q.petsc_vec, b, b)
        b.axpy(self._values().sum() / self._lifted_for if self._data.moving else 1, self._lifting)
        petsc.set_bc(b, self.bcs)
        oldest += 3 * (now - before)
        self.u.insert(0, self.u.pop())
        _solve(self._momentum, b, self.u[0])

        self._B.mult(self.u[0].x.petsc_vec, divergence)
        _solve(self._mass, divergence, self._q)
        divergence.scale(-1 / self._tau)
        petsc.set_bc(divergence, self.outlet)
        self._phi_before.x.array[:] = phi.array
        _solve(self.poisson, divergence, self.phi)
        p.array[:] += phi.array - self.mu * q.array

    def sample(self) -> tuple[float, Vector, Vector]:
        """Return the time, the solution and ∂u/∂t."""
        now, before, oldest = (each.x.petsc_vec.array for each in self.u)
        return self.t, self.solution(), (3 * now - 4 * before + oldest) / (2 * self.dt)

    def solution(self) -> Vector:
        """Return the owned velocities and pressures."""
        return np.concatenate([self.u[0].x.petsc_vec.array, self.p[0].x.petsc_vec.array])


def _function(space: fem.FunctionSpace, values: Vector) -> fem.Function:
    function = fem.Function(space)
    set_owned(function, values)
    return function


def _without_zeros(matrix: PETSc.Mat) -> PETSc.Mat:
    starts, columns, values = matrix.getValuesCSR()
    kept = np.concatenate([[0], np.cumsum(values != 0)]).astype(starts.dtype)
    csr: Sequence[np.ndarray] = kept[starts], columns[values != 0], values[values != 0]
    return PETSc.Mat().createAIJ(matrix.sizes, csr=csr, comm=matrix.comm)


def _solver(matrix: PETSc.Mat, kind: str, preconditioner: str) -> PETSc.KSP:
    solver = PETSc.KSP().create(matrix.comm)
    solver.setOperators(matrix)
    solver.setType(kind)
    solver.pc.setType(preconditioner)
    if preconditioner == "cholesky":
        solver.pc.setFactorOrdering("nd")
    else:
        solver.setTolerances(rtol=_RTOL)
        solver.setInitialGuessNonzero(True)
    return solver


def _assemble(b: PETSc.Vec, form: fem.Form) -> PETSc.Vec:
    with b.localForm() as local:
        local.set(0)
    petsc.assemble_vector(b, form)
    b.ghostUpdate(PETSc.InsertMode.ADD, PETSc.ScatterMode.REVERSE)
    return b


def _solve(solver: PETSc.KSP, b: PETSc.Vec, x: fem.Function) -> None:
    solver.solve(b, x.x.petsc_vec)
    if not solver.is_converged:
        raise ConvergenceError(f"a peer's {solver.getType()} solve did not converge")
    x.x.scatter_forward()
