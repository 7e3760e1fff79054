"""The velocity problems with the boundary values kept as rows of the identity.

``python tests/study/boundary_rows.py ELEMENT REFINE PROBLEM:VELOCITY_PC ...``, also under
mpiexec. The product eliminates the boundary's columns too, which keeps A_λ symmetric. This leaves
them in, as ``MatZeroRows`` does, to show how much of the paper's iteration counts that explains.
"""

import mesh_gen._stack  # isort: skip

import sys

import numpy as np
import ufl
from dolfinx import fem

import mesh_gen
from stokes_gen import _forms as forms
from stokes_gen._jit import compile_form
from stokes_gen._linalg import inverse
from stokes_gen._linalg.assembled import assemble, helmholtz
from stokes_gen._linalg.shells import shell_matrix
from stokes_gen._manufactured import Manufactured, default_tau, taylor_hood
from stokes_gen._preconditioners import choice
from stokes_gen._preconditioners.blocks import Blocks
from stokes_gen._system import StokesSystem, assemble_owned, set_owned


def solve(V, Q, problem, velocity_pc):
    """Return CG's KSP after its solve at μ = λ = 1, and the errors."""
    tau = default_tau(V)
    exact = Manufactured(V, Q, 1.0, tau, solenoidal=problem == "velocity")
    system = StokesSystem(V, Q, exact.bcs, 1.0, tau)
    blocks = Blocks(system, 1.0, "boomeramg", 1e-10)
    u, v, q = ufl.TrialFunction(V), ufl.TestFunction(V), ufl.TestFunction(Q)
    strain = helmholtz(system, u, v, "symmetric")
    A, B = assemble(strain), assemble(forms.divergence(u, q) * system.dx)
    fixed = np.flatnonzero(system.constraints.fixed.ravel()[: system.n_u])

    approximations = {
        "A1": strain + forms.grad_div(u, v) * system.dx,
        "A2": strain,
        "A3": helmholtz(system, u, v, "gradient"),
    }
    approximation = assemble(approximations[velocity_pc[:2]])
    approximation.zeroRows((fixed + A.getOwnershipRange()[0]).tolist())
    settings = choice.resolve("velocity_pc", velocity_pc).arguments
    cycles = blocks.multigrid("velocity", approximation, **settings)
    mass = blocks.multigrid("augmentation", blocks.M_Q, "th")
    divergence, pressure = B.createVecLeft(), B.createVecLeft()

    def augmented(x, y):
        A.mult(x, y)
        B.mult(x, divergence)
        mass(divergence, pressure)
        B.multTransposeAdd(pressure, y, y)
        y.array[fixed] = x.array_r[fixed]

    F, U = A.createVecs()
    F.array[:] = assemble_owned(compile_form(exact.velocity_load(1.0)))
    F.array[fixed] = system.constraints.values()[fixed]
    ksp = inverse.krylov("", "cg", shell_matrix(A, augmented, "A_lambda"), cycles, 1e-10)
    ksp.setTolerances(max_it=200)
    ksp.solve(F, U)
    u_h = fem.Function(V)
    set_owned(u_h, U.array)
    return ksp, exact.errors(u_h)


if __name__ == "__main__":
    element, refine, *cases = sys.argv[1:]
    mesh = mesh_gen.square(refine=int(refine)).mesh
    spaces = taylor_hood(mesh, element)
    for case in cases:
        ksp, errors = solve(*spaces, *case.split(":"))
        if mesh.comm.rank == 0:
            outcome = inverse.failure(ksp) or f"error {errors['velocity_error']:.3e}"
            print(f"{case}: {ksp.getIterationNumber()} iterations, {outcome}", flush=True)
