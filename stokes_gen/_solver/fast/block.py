"""The block-triangular preconditioner: p = C r_p, then u = Ã⁻¹(r_u + Bᵀp)."""

from collections.abc import Callable
from typing import Protocol

from stokes_gen._operator.coefficients import Coefficients
from stokes_gen._operator.kernels.library import Steps
from stokes_gen._operator.matrix_free.operator import STORE, Array, Operator, Update
from stokes_gen._operator.system import StokesSystem
from stokes_gen._solver.krylov import Preconditioner
from stokes_gen._solver.method import LinearOperator
from stokes_gen._solver.profile import block, timed_steps
from stokes_gen._solver.rebuild import Drift, drift


class VelocityPart(Protocol):
    """Ã⁻¹.

    Attributes:
        weights: A vector of the layout, with 1 / diag A on the free velocities and zero on fixed
            ones, ghosts and padding. Its pressures are left to the owner.
        load: Where ``apply`` leaves its right side.
        stiffness: The largest μτ diag E / diag M_V at its set-up.
    """

    weights: Array
    load: Array
    stiffness: float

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


type Parts = Callable[[StokesSystem, Operator], tuple[VelocityPart, SchurPart]]
"""Builds both parts for a system's present coefficients, in an operator's precision."""


class BlockPreconditioner(Preconditioner):
    """A Stokes system's K⁻¹ roughly, from the two parts that it is given."""

    amg = "gamg"
    _velocity: VelocityPart
    _schur: SchurPart

    def __init__(self, system: StokesSystem, parts: Parts) -> None:
        self._system, self._parts = system, parts
        self._made_for: Coefficients | None = None

    def build(self) -> None:
        """Change factors only; just a large change of μτ, or a new precision, makes new parts."""
        system, moved = self._system, None
        if self._made_for and self.weights.dtype == self.dtype:
            moved = drift(self._made_for, system.coefficients, self._velocity.stiffness)
        if moved:
            self._velocity.follow(moved, self._schur.follow(moved))
        else:
            with block("numbering"):
                operator = system.operator(self.dtype)
            self._velocity, self._schur = self._parts(system, operator)
            self._made_for, self.weights = system.coefficients, self._velocity.weights
        self.weights[system.layout.offset :][: system.n_p] = self._schur.diagonal()

    def apply(self, v: Array, z: Array) -> Steps:
        offset = self._system.layout.offset
        steps = timed_steps("pc", self._schur.apply(v[offset:], z[offset:]))
        return steps + timed_steps("velocity_pc", self._velocity.apply(v, z, pushed=True))

    def expand(self, operator: LinearOperator, v: Array, z: Array, w: Array) -> Steps:
        if operator is not self._system:
            return super().expand(operator, v, z, w)
        # The velocity cycle's load is v + Bᵀp, so the Stokes product can do without Bᵀ.
        stokes, layout = self._system.operator(self.dtype), self._system.layout
        shifted = Update(STORE, self.weights, self._velocity.load, w, a=-1, b=1)
        product = stokes.product("A, B", z, shifted)
        product += stokes.finish(shifted._replace(rhs=v), layout.offset, layout.size)
        return self.apply(v, z) + timed_steps("system_product", product)
