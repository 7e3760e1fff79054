"""The Cahouet–Chabard preconditioners of the Schur complement, C, C^Λ and C^Δ.

Each is μ(1 + λ) M_Q⁻¹ + τ⁻¹ X⁻¹, and they differ in X.
"""

import math
from collections.abc import Callable

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from stokes_gen._solver.petsc.shells import Action, shell_matrix, without_constants
from stokes_gen._solver.published.blocks import Blocks

# The share of M_Q that lifts a singular L_Q's coarsest pivot clear of round-off.
_REGULARISATION = 1e-4


def consistent(blocks: Blocks, inner: str) -> Action:
    """C, with X = B (M_V)⁻¹ Bᵀ."""
    return _cahouet_chabard(
        blocks, inner, lambda: operator_inverse(blocks, consistent_operator(blocks, inner), inner)
    )


def lumped(blocks: Blocks, inner: str) -> Action:
    """C^Λ, with X = B Λ⁻¹ Bᵀ."""
    return _cahouet_chabard(
        blocks, inner, lambda: operator_inverse(blocks, lumped_operator(blocks), inner)
    )


def laplacian(blocks: Blocks, inner: str) -> Action:
    """C^Δ, with X = L_Q."""
    return _cahouet_chabard(blocks, inner, lambda: laplacian_inverse(blocks, inner))


def _cahouet_chabard(blocks: Blocks, inner: str, second: Callable[[], Action]) -> Action:
    mass = blocks.multigrid("pressure_mass", blocks.M_Q, inner)
    poisson = None if math.isinf(blocks.tau) else second()
    viscosity, tau, work = blocks.mu * (1 + blocks.lam), blocks.tau, blocks.M_Q.createVecLeft()

    def apply(r: PETSc.Vec, z: PETSc.Vec) -> None:
        mass(r, z)
        z.scale(viscosity)
        if poisson:
            poisson(r, work)
            z.axpy(1 / tau, work)

    return apply


def consistent_operator(blocks: Blocks, inner: str) -> PETSc.Mat:
    """Return B (M_V)⁻¹ Bᵀ, as a shell."""
    B, mass = blocks.B, blocks.multigrid("velocity_mass", blocks.M_V, inner)
    force, velocity = B.createVecRight(), B.createVecRight()

    def apply(p: PETSc.Vec, y: PETSc.Vec) -> None:
        B.multTranspose(p, force)
        mass(force, velocity)
        B.mult(velocity, y)

    return shell_matrix(blocks.M_Q.sizes, B.comm, apply, "B M_V^-1 B^T")


def lumped_operator(blocks: Blocks) -> PETSc.Mat:
    """Return B Λ⁻¹ Bᵀ. The product has a quarter of the entries of its factors, so it is formed."""
    weights = blocks.lumped_mass.copy()
    weights.reciprocal()
    gradient = blocks.B.transpose(PETSc.Mat())
    gradient.diagonalScale(L=weights)
    return blocks.B.matMult(gradient)


def operator_inverse(blocks: Blocks, operator: PETSc.Mat, inner: str) -> Action:
    """Return GMRES on B W Bᵀ, preconditioned by multigrid on M_Q + L_Q."""
    solve = blocks.krylov("pressure_operator", operator, shifted_inverse(blocks, inner), "gmres")
    return without_constants(solve, blocks.M_Q) if blocks.floating else solve


def shifted_inverse(blocks: Blocks, inner: str) -> Action:
    """Return (M_Q + L_Q)⁻¹, between projections if the pressure floats."""
    matrix = _shifted(blocks, poisson_matrix(blocks), 1)
    solve = blocks.multigrid("pressure_laplacian", matrix, inner)
    return without_constants(solve, matrix) if blocks.floating else solve


def laplacian_inverse(blocks: Blocks, inner: str) -> Action:
    """Return L_Q⁻¹; if the pressure floats, in the sense of the convention ``laplacian``."""
    L, convention = poisson_matrix(blocks), blocks._conventions.laplacian
    if not blocks.floating:
        return blocks.multigrid("pressure_laplacian", L, inner)
    if convention == "pinned":
        return _pinned_inverse(blocks, L, inner)
    if convention == "shifted":
        return blocks.multigrid("pressure_laplacian", _shifted(blocks, L, 1), inner)
    regular = _shifted(blocks, L, _REGULARISATION)
    solve = blocks.multigrid("pressure_laplacian", L, inner, approximation=regular)
    return without_constants(solve, L) if convention == "projected" else solve


def _pinned_inverse(blocks: Blocks, L: PETSc.Mat, inner: str) -> Action:
    """Return the inverse of L with the first pressure held at zero."""
    first, end = L.getOwnershipRange()
    own = [0] if first == 0 < end else []
    pinned, right = L.copy(), L.createVecLeft()
    pinned.zeroRowsColumns(own)
    solve = blocks.multigrid("pressure_laplacian", pinned, inner)

    def apply(r: PETSc.Vec, z: PETSc.Vec) -> None:
        r.copy(right)
        right.array[own] = 0
        solve(right, z)

    return apply


def poisson_matrix(blocks: Blocks) -> PETSc.Mat:
    """Return L_Q, with a Robin term where the boundary is open.

    There B Λ⁻¹ Bᵀ does not annihilate constants. What it makes of them goes on the diagonal, so
    that L_Q resembles it at the outlet too.
    """
    if blocks.floating:
        return blocks.L_Q
    robin, flux = blocks.B.createVecLeft(), blocks.B.createVecRight()
    robin.set(1)
    blocks.B.multTranspose(robin, flux)
    flux.pointwiseDivide(flux, blocks.lumped_mass)
    blocks.B.mult(flux, robin)
    np.maximum(robin.array, 0, out=robin.array)
    matrix = blocks.L_Q.copy()
    matrix.setDiagonal(robin, PETSc.InsertMode.ADD)
    return matrix


def _shifted(blocks: Blocks, L: PETSc.Mat, share: float) -> PETSc.Mat:
    """Return L + share M_Q / ℓ². The domain's extent ℓ, 1 in the paper, frees this of units."""
    mesh = blocks.Q.mesh
    upper = np.hstack([mesh.geometry.x, -mesh.geometry.x]).max(axis=0, initial=-np.inf)
    mesh.comm.Allreduce(MPI.IN_PLACE, upper, MPI.MAX)
    shifted = L.copy()
    shifted.axpy(share / (upper[:3] + upper[3:]).max() ** 2, blocks.M_Q)
    return shifted
