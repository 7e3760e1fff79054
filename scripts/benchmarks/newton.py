"""Steady Navier–Stokes as a DOLFINx user writes it: Newton's method, with MUMPS for each step."""

from collections.abc import Sequence

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.fem import petsc
from petsc4py import PETSc

from mesh_gen import Domain
from stokes_gen._flow.boundaries.conditions import Conditions
from stokes_gen._flow.case import Case
from stokes_gen._operator.forms.point import VELOCITY
from stokes_gen._operator.jit import compile_form
from stokes_gen._operator.spaces import Vector, taylor_hood
from stokes_gen._operator.terms.backflow import Backflow, Openings
from stokes_gen._operator.terms.convection import DENSITY

_RTOL, _STEPS = 1e-10, 30


def solve(case: Case, domain: Domain, stages: Sequence[float] = ()) -> tuple[Vector, int]:
    """Return the velocity and the number of factorisations. It runs on one rank.

    The ordering is analysed once, and the last steps keep their factors while each gains a digit
    and a half. Only the case's boundary values and tractions come from stokes-gen.

    Args:
        stages: Shares of the Reynolds number, at each of which it takes one step on the way.
    """
    V, Q = taylor_hood(domain.mesh, str(case.solver.get("element", "P2P1")))
    data, mesh = Conditions(case, domain, V), domain.mesh
    u, p, (v, q) = fem.Function(V), fem.Function(Q), (ufl.TestFunction(each) for each in (V, Q))
    du, dp = ufl.TrialFunction(V), ufl.TrialFunction(Q)
    mu, rho, nothing = (fem.Constant(mesh, float(each)) for each in (case.mu, 0, 0))
    dx = ufl.dx(mesh, degree=3 * V.ufl_element().degree - 1)
    momentum = mu * ufl.inner(ufl.grad(u), ufl.grad(v)) + rho * ufl.dot(ufl.grad(u) * u, v)
    F = [(momentum - p * ufl.div(v)) * dx, -q * ufl.div(u) * dx]
    J = [
        [ufl.derivative(F[0], u, du), ufl.derivative(F[0], p, dp)],
        [ufl.derivative(F[1], u, du), nothing * dp * q * ufl.dx(mesh, degree=0)],
    ]
    residuals = [compile_form(each) for each in F]
    jacobian = [[compile_form(each) for each in row] for row in J]
    bcs = [*data.bcs, *[fem.dirichletbc(0.0, np.zeros(1, np.int32), Q)] * data.enclosed]
    n, surface = u.x.array.size, data.loads.at(0).surface
    fixed = np.concatenate([bcs[0].dof_indices()[0], np.full(int(data.enclosed), n)])
    bcs[0].set(u.x.array)
    backflow = Backflow(Openings(V, data.open_faces)) if data.open_faces else None

    A = petsc.create_matrix(jacobian)
    step, r = A.createVecs()
    lu = PETSc.PC().create(mesh.comm)
    lu.setOperators(A)
    lu.setType("lu")
    lu.setFactorSolverType("mumps")
    lu.setFactorSetUpSolverType()
    lu.getFactorMatrix().setMumpsIcntl(7, 2 if mesh.geometry.dim == 2 else 5)  # AMF or METIS
    lu.getFactorMatrix().setMumpsIcntl(14, 50)

    sizes, factorisations = [], 0
    for k, share in enumerate([*stages, *[1.0] * _STEPS]):
        rho.value = share * case.rho
        r.array[:] = np.concatenate([fem.assemble_vector(each).array for each in residuals])
        r.array[:n] -= 0 if surface is None else surface
        state = {VELOCITY.name: u.x.array, DENSITY: share * case.rho}
        if backflow:
            backflow.add(state, r.array)
        r.array[fixed] = 0
        sizes.append(r.norm())
        if k >= len(stages) and sizes[-1] <= _RTOL * sizes[0]:
            return u.x.array, factorisations
        if k <= len(stages) or sizes[-1] > sizes[-2] / 30:
            A.zeroEntries()
            petsc.assemble_matrix(A, jacobian, bcs)
            A.assemble()
            nodal = backflow.derivative(state, picard=False) if backflow else None
            for places, block in zip(*nodal[:2] if nodal else (), strict=True):
                rows = places.astype(PETSc.IntType)
                A.setValues(rows, rows, block, addv=True)
            A.assemble()
            factorisations += 1
        lu.apply(r, step)
        u.x.array[:] -= step.array[:n]
        p.x.array[:] -= step.array[n:]
    raise ArithmeticError(f"Newton's method stopped at a residual of {sizes[-1] / sizes[0]:.1e}")
