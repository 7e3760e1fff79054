"""A Krylov method, composed of an operator, a preconditioner and a rule for rebuilding that."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from mpi4py import MPI
from numpy.typing import DTypeLike

from stokes_gen._operator.kernels.library import Steps, run
from stokes_gen._operator.matrix_free.operator import STORE, Array, Update
from stokes_gen._operator.spaces import Vector
from stokes_gen._operator.system import StokesSystem
from stokes_gen._solver.fgmres import FGMRES, LENGTH, LONGEST, Equations
from stokes_gen._solver.method import LinearOperator, Method
from stokes_gen._solver.outcome import Monitor, Outcome
from stokes_gen._solver.profile import block, timed_steps
from stokes_gen._solver.rebuild import OperatorState, RebuildRule

_PROGRESS = 0.1
"""A preconditioner has failed if its ``patience`` leaves more than this share of the residual."""

_FAIR_TRIAL, _RESERVE = 300, 10
"""A preconditioner that may take the first number of iterations has failed if they do not do. It
leaves the second number to the last resort."""


class Preconditioner(ABC):
    """Roughly K⁻¹, on vectors in the kernels' layout. All methods are collective.

    Attributes:
        dtype: The precision of its next build.
        weights: About 1/diag K in that precision; zero on rows that do not count.
        amg: The multigrid that runs.
        built_for: The operator's state at the last build; None if it must be built.
        builds: How often it has been built.
        patience: After so many slow iterations, ``strengthen`` is tried.
        notices: What its builds have had to say.
    """

    dtype: DTypeLike = np.float32
    weights: Array
    amg = "none"
    built_for: OperatorState | None = None
    builds = 0
    patience = math.inf
    notices: Sequence[str] = ()

    @abstractmethod
    def build(self) -> None:
        """Adapt to the operator's present state. Steps from before are then out of date."""

    @abstractmethod
    def apply(self, v: Array, z: Array) -> Steps:
        """Return the steps for z ≈ K⁻¹v."""

    def expand(self, operator: LinearOperator, v: Array, z: Array, w: Array) -> Steps:
        """Return those, and the steps for w = K z − v."""
        shifted = Update(STORE, self.weights, v, w, a=-1, b=1)
        return self.apply(v, z) + timed_steps("system_product", operator.product(z, shifted))

    def strengthen(self) -> str:
        """Choose a dearer and sturdier form for the next build, if there is one, and say so."""
        return ""


class Krylov(Method):
    """Flexible GMRES, with residuals in double precision.

    It falls back, each time with a notice and for good: on a stronger preconditioner if its cycles
    are slow, on double precision if they stall, and then on its last resort.

    Args:
        length: The first length of a cycle.

    Attributes:
        fgmres: The solver in the kernels' layout, once it is set up.
        plain: Whether the Euclidean residual must meet the tolerance, beside the weighted one.
        last_resort: Returns an exact preconditioner for it, or None if that would cost too much.
    """

    last_resort: "Callable[[Krylov], Preconditioner | None] | None" = None

    def __init__(
        self,
        system: StokesSystem,
        operator: LinearOperator,
        preconditioner: Preconditioner,
        rule: RebuildRule,
        rtol: float,
        max_iterations: int,
        length: int = LENGTH,
    ) -> None:
        super().__init__(system, rtol, max_iterations, operator)
        self.preconditioner, self._rule = preconditioner, rule
        self._length, self._builds, self.plain = length, 0, True
        self._weights: Array | None = None
        self._one_cycle: tuple[Array, Array, Steps] | None = None

    def set_up(self) -> None:
        """Build the preconditioner."""
        self.preconditioner.built_for = None
        self.follow()

    def follow(self) -> None:
        """Build it if the rule says so."""
        preconditioner, operator = self.preconditioner, self.operator
        now = OperatorState(operator.coefficients, operator.momentum, operator.switches)
        if self._turned() or self._rule.due(preconditioner.built_for, now, self.system.comm):
            preconditioner.build()
            self.notices += [each for each in preconditioner.notices if each not in self.notices]
            self._followed = self._state()
            preconditioner.built_for, preconditioner.builds = now, preconditioner.builds + 1
        if self._builds == preconditioner.builds:
            return
        self._builds, self._one_cycle, self.amg = preconditioner.builds, None, preconditioner.amg
        if (weights := preconditioner.weights) is self._weights:
            self.fgmres.forget_steps()
            return
        self._weights, system = weights, self.system
        residual = system.operator().residual_of(operator.product, weights)
        expand, kernels = partial(preconditioner.expand, operator), system.operator(weights.dtype)
        equations = Equations(kernels.kernels, weights, expand, residual)
        self.fgmres: FGMRES = FGMRES(system.comm, equations, self._length)
        self._left = np.empty(system.size)

    def is_stale(self) -> bool:
        """Return whether the operator has changed since it last had the preconditioner built."""
        return self._followed != self._state()

    def _turned(self) -> bool:
        """Return whether the operator has been transposed since then."""
        before, now = (
            getattr(each, "transposed", False) for each in (self._followed, self._state())
        )
        return bool(before != now)

    def solve(
        self, b: Vector, x: Vector, monitor: Monitor | None = None, earlier: Outcome | None = None
    ) -> Outcome:
        """Iterate. An ``earlier`` attempt's iterations count towards the limit."""
        limit = self.max_iterations
        reserve = _RESERVE if self.last_resort and limit >= _FAIR_TRIAL else 0
        outcome = self._try_cheaply(b, x, limit - reserve, monitor, earlier)
        if outcome.converged or outcome.iterations >= limit or not self.last_resort:
            return outcome
        failed = math.isfinite(outcome.history[0]) and self.floor(b, x) is None
        if exact := self.last_resort(self) if failed else None:
            exact.builds, self.preconditioner = self.preconditioner.builds, exact
            self.last_resort, self._length, x[:] = None, LENGTH, 0
            self._fall_back(
                outcome,
                f"the cheap preconditioner left a residual of {outcome.history[-1]:.1e} after "
                f"{outcome.iterations} iterations, so the system is factorised, as by direct",
            )
        if exact or outcome.iterations == limit - reserve:
            outcome = self._iterate(b, x, limit, monitor, outcome)
        if failed and reserve and not (exact or outcome.converged):
            outcome.reason += ". Try method=direct, if the memory allows"
        return outcome

    def _try_cheaply(
        self, b: Vector, x: Vector, limit: int, monitor: Monitor | None, earlier: Outcome | None
    ) -> Outcome:
        preconditioner, spent = self.preconditioner, earlier.iterations if earlier else 0
        first = int(min(limit, spent + preconditioner.patience))
        outcome = self._iterate(b, x, first, monitor, earlier)

        def slow() -> bool:
            return not outcome.history[-1] < _PROGRESS * outcome.history[spent]

        if outcome.iterations == first < limit and not outcome.converged:
            if slow():
                self._fall_back(outcome, preconditioner.strengthen())
            outcome = self._iterate(b, x, limit, monitor, outcome)
        single = preconditioner.weights.dtype == np.float32
        if single and self.fgmres.stalled and outcome.iterations < limit:
            preconditioner.dtype = np.float64
            if slow():  # The first gain may take many steps, and each restart would lose them.
                self._length = LONGEST
            notice = f"single precision stalled at {outcome.history[-1]:.1e}; going on in double"
            self._fall_back(outcome, notice)
            outcome = self._iterate(b, x, limit, monitor, outcome)
        return outcome

    def approximate(self, r: Vector) -> Vector:
        """Apply the preconditioner once."""
        if self._one_cycle is None:
            v, z = (np.zeros_like(self.preconditioner.weights) for _ in range(2))
            self._one_cycle = v, z, self.preconditioner.apply(v, z)
        v, z, steps = self._one_cycle
        self.system.layout.pack(r, v)
        run(steps)
        return self.system.unpacked(z)

    def _fall_back(self, outcome: Outcome, notice: str) -> None:
        if notice:
            outcome.notices.append(notice)
            with block("fallback_set_up"):
                self.set_up()

    @block("outer")
    def _iterate(
        self, b: Vector, x: Vector, limit: int, monitor: Monitor | None, earlier: Outcome | None
    ) -> Outcome:
        layout, fgmres = self.system.layout, self.fgmres
        layout.pack(b, fgmres.b)
        fgmres.plain = self.plain
        guessed = bool(x.any())
        if self.system.comm.size > 1:
            guessed = self.system.comm.allreduce(guessed, MPI.LOR)
        if guessed:
            layout.pack(x, fgmres.x)
        outcome = fgmres.solve(self.rtol, limit, guessed, monitor, earlier)
        self.system.free(layout.unpack(fgmres.x, x))
        outcome.residual_vector = partial(layout.unpack, fgmres.r, self._left)
        return outcome
