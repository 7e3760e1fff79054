"""The velocity preconditioners Ã1, Ã2 and Ã3 of Creff and Guermond."""

import ufl
from dolfinx import fem

from stokes_gen._operator.matrices import velocity_matrix
from stokes_gen._operator.terms.divergence import grad_div_form
from stokes_gen._solver.petsc.shells import Action
from stokes_gen._solver.published.blocks import Blocks


def grad_div(blocks: Blocks, inner: str, threshold: float) -> Action:
    """Ã1 = A + λμD, where D, the exact grad-div form, stands for Bᵀ M_Q⁻¹ B."""
    system = blocks._system
    u, v = ufl.TrialFunction(blocks.V), ufl.TestFunction(blocks.V)
    weight = fem.Constant(system.mesh, blocks.lam * blocks.mu)
    form = system.form(u, v) + weight * grad_div_form(u, v) * system.dx
    matrix = velocity_matrix(
        system, form, keep_columns=blocks._conventions.keeps_columns, outflow=True
    )
    return blocks.multigrid("velocity", matrix, inner, threshold=threshold)


def unaugmented(blocks: Blocks, inner: str, threshold: float) -> Action:
    """Ã2 = A."""
    return blocks.multigrid("velocity", blocks.A, inner, threshold=threshold)


def laplacian(blocks: Blocks, inner: str, threshold: float) -> Action:
    """Ã3 = M_V/τ + μL_V, which does not couple the components."""
    u, v = ufl.TrialFunction(blocks.V), ufl.TestFunction(blocks.V)
    matrix = blocks.velocity_matrix(blocks._system.form(u, v, decoupled=1))
    return blocks.multigrid("velocity", matrix, inner, threshold=threshold)
