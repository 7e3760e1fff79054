"""The augmented Lagrangian: A_λ = A + λμ Bᵀ M_Q⁻¹ B, and what it adds to the right side."""

from petsc4py import PETSc

from stokes_gen._solver.petsc.shells import shell_matrix
from stokes_gen._solver.published.blocks import Blocks


class Augmented:
    """A_λ, which is never assembled. Its M_Q⁻¹ is always iterated to the tolerance.

    Attributes:
        matrix: A_λ as a shell, or A itself if λ = 0.
    """

    def __init__(self, blocks: Blocks) -> None:
        A, B, weight = blocks.A, blocks.B, blocks.lam * blocks.mu
        self.matrix, self._add = A, None
        if weight == 0:
            return
        mass = blocks.multigrid("augmentation", blocks.M_Q, "th")
        whole_B = blocks._divergence
        divergence, pressure = B.createVecLeft(), B.createVecLeft()

        def add(G: PETSc.Vec, F: PETSc.Vec) -> None:
            mass(G, pressure)
            pressure.scale(weight)
            B.multTransposeAdd(pressure, F, F)

        def apply(u: PETSc.Vec, y: PETSc.Vec) -> None:
            A.mult(u, y)
            whole_B.mult(u, divergence)
            add(divergence, y)

        self._add = add
        self.matrix = shell_matrix(
            A.sizes, A.comm, apply, "A + lambda mu B^T M_Q^-1 B", blocks._solvers[-1:]
        )

    def augment(self, F: PETSc.Vec, G: PETSc.Vec) -> None:
        """Add λμ Bᵀ M_Q⁻¹ G to F, so that the solution stays what it was."""
        if self._add:
            self._add(G, F)
