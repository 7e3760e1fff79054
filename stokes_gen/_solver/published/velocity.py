"""The velocity preconditioners Ã1, Ã2 and Ã3 of Creff and Guermond."""

import ufl
from dolfinx import fem

from stokes_gen._operator import forms
from stokes_gen._operator.matrices import helmholtz
from stokes_gen._solver.petsc.shells import Action
from stokes_gen._solver.published.blocks import Blocks


def grad_div(blocks: Blocks, inner: str, threshold: float) -> Action:
    """Ã1 = A + λμD, where D, the exact grad-div form, stands for Bᵀ M_Q⁻¹ B."""
    system = blocks._system
    u, v = ufl.TrialFunction(blocks.V), ufl.TestFunction(blocks.V)
    weight = fem.Constant(system.mesh, blocks.lam * blocks.mu)
    form = helmholtz(system, u, v, system.stress) + weight * forms.grad_div(u, v) * system.dx
    if system.boundary_term is not None:
        form += system.boundary_term
    return blocks.multigrid("velocity", blocks.velocity_matrix(form), inner, threshold=threshold)


def unaugmented(blocks: Blocks, inner: str, threshold: float) -> Action:
    """Ã2 = A."""
    return blocks.multigrid("velocity", blocks.A, inner, threshold=threshold)


def laplacian(blocks: Blocks, inner: str, threshold: float) -> Action:
    """Ã3 = M_V/τ + μL_V, which does not couple the components."""
    u, v = ufl.TrialFunction(blocks.V), ufl.TestFunction(blocks.V)
    matrix = blocks.velocity_matrix(helmholtz(blocks._system, u, v, "gradient"))
    return blocks.multigrid("velocity", matrix, inner, threshold=threshold)
