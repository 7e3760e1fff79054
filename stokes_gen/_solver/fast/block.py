"""The block-triangular preconditioner: p = C r_p, then u = Ã⁻¹(r_u + Bᵀp)."""

from typing import Protocol

from stokes_gen._operator.kernels.library import Steps
from stokes_gen._operator.matrix_free.operator import STORE, Array, Operator, Update
from stokes_gen._operator.system import StokesSystem
from stokes_gen._solver.fast.drift import Drift
from stokes_gen._solver.fast.krylov import Equations


class VelocityPart(Protocol):
    """Ã⁻¹.

    Attributes:
        weights: A vector of the layout, with 1 / diag A on the free velocities and zero on fixed
            ones, ghosts and padding. Its pressures are left to the owner.
        load: Where ``apply`` leaves its right side.
    """

    weights: Array
    load: Array

    def apply(self, v: Array, z: Array, *, pushed: bool = False) -> Steps:
        """Return the steps that put Ã⁻¹r into the velocities of z.

        Here r = v, or if ``pushed``, v + Bᵀp with the pressure of z.
        """

    def follow(self, drift: Drift, slowing: float = 1) -> None:
        """Adapt to new coefficients, which slow the smoothest flows by the factor given."""


class SchurPart(Protocol):
    """C, which stands for the inverse of the Schur complement B A⁻¹Bᵀ."""

    def apply(self, v: Array, z: Array) -> Steps:
        """Return the steps for z = C v, on pressures."""

    def diagonal(self) -> Array:
        """Return roughly the diagonal of C, on the owned pressures."""

    def follow(self, drift: Drift) -> float:
        """Adapt to new coefficients, and return the velocity's ``slowing``."""


class BlockPreconditioner:
    """K⁻¹ roughly, from the two parts that it is given."""

    def __init__(
        self, system: StokesSystem, operator: Operator, velocity: VelocityPart, schur: SchurPart
    ) -> None:
        self._system, self._operator, self.velocity, self.schur = system, operator, velocity, schur
        self.follow(Drift())

    def follow(self, drift: Drift) -> None:
        """Adapt to new coefficients: all matrices stay, and factors change."""
        self.velocity.follow(drift, self.schur.follow(drift))
        self.velocity.weights[self._system.layout.offset :][: self._system.n_p] = (
            self.schur.diagonal()
        )

    def apply(self, v: Array, z: Array) -> Steps:
        """Return the steps for z ≈ K⁻¹v."""
        offset = self._system.layout.offset
        return self.schur.apply(v[offset:], z[offset:]) + self.velocity.apply(v, z, pushed=True)

    def equations(self) -> Equations:
        """Return K x = b with this preconditioner."""
        operator, layout, weights = self._operator, self._system.layout, self.velocity.weights

        def expand(v: Array, z: Array, w: Array) -> Steps:
            # The velocity cycle's load is v + Bᵀp, so the product can do without Bᵀ.
            shifted = Update(STORE, weights, self.velocity.load, w, a=-1, b=1)
            return [
                *self.apply(v, z),
                *operator.product("A, B", z, shifted),
                *operator.finish(shifted._replace(rhs=v), layout.offset, layout.size),
            ]

        residual = self._system.operator().residual("K", weights)
        return Equations(operator.kernels, weights, expand, residual)
