"""Solves with a Jacobian's block for velocity and pressure, by the method that a flow names."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

from stokes_gen._operator.oseen import OseenOperator
from stokes_gen._operator.spaces import Vector, seam_of
from stokes_gen._solver import catalogue
from stokes_gen._solver.krylov import Krylov
from stokes_gen._solver.method import Method
from stokes_gen._solver.oseen import methods
from stokes_gen._solver.oseen.coarse_level import CoarseLevel
from stokes_gen._solver.oseen.two_level import TwoLevel
from stokes_gen._solver.outcome import Outcome, failed


class FlowSolver:
    """Makes each method when it is first needed. All methods are collective.

    Args:
        rtol: The tolerance of a published method's inner solvers. Each solve names its own.
        in_time: Whether the operator is that of time steps.
        changeable: Whether its coefficients change all the time. Only the Oseen operator's
            preconditioner can follow that at little cost, so it then serves in any case.

    Attributes:
        always_oseen: Whether that preconditioner serves for a Stokes problem too.
        iterations: The outer iterations of all solves.
        notices: What the methods have had to say.
        amg: The multigrid that ran last.
    """

    def __init__(
        self,
        operator: OseenOperator,
        name: str,
        rtol: float,
        max_iterations: int,
        options: Mapping[str, Any],
        *,
        in_time: bool,
        changeable: bool,
    ) -> None:
        catalogue.check_options(name, options)
        self.operator, self.system, self._name = operator, operator.system, name
        self._rtol, self.max_iterations, self._options = rtol, max_iterations, options
        self._in_time, self._changeable = in_time, changeable
        # The Stokes preconditioner's multigrid does not turn vectors across a sector's faces.
        self.always_oseen = changeable or bool(seam_of(self.system.mesh))
        self.iterations, self.amg = 0, "none"
        self.notices: list[str] = []

    @cached_property
    def stokes(self) -> Method:
        """The method for the Stokes system, set up for its coefficients of the moment."""
        method = catalogue.create_method(
            self._name, self.system, self._rtol, self.max_iterations, **self._options
        )
        method.slack, self.amg = 1, method.amg
        self.note(method.notices)
        return method

    @cached_property
    def oseen(self) -> Krylov:
        """The method for any operator."""
        method = self.general_method()
        if not isinstance(method, Krylov):
            method = methods.preconditioned_by(method, self.operator, self._in_time)
        # Newton's method sees only a weighted residual, but a step's pressure needs the other too.
        method.plain = self._in_time and not self._changeable
        return method

    def general_method(self) -> Method:
        """Return the one that ``oseen`` is, or is preconditioned by."""
        operator, name = self.operator, self._name
        if not catalogue.listing(name).oseen:
            return self.stokes
        return catalogue.create_for_oseen(name, operator, self._rtol, self.max_iterations)

    @cached_property
    def _in_steps(self) -> Method:
        if isinstance(self.stokes, Krylov) and not self.always_oseen:
            return methods.fast_in_time(self.stokes, self.oseen)
        return self.oseen

    def coarse_level(self) -> CoarseLevel:
        """Return one for a caller to build, and then to ``expire``: ``fast`` shares its own."""
        preconditioner = self.oseen.preconditioner
        if isinstance(preconditioner, TwoLevel):
            return preconditioner.coarse
        return CoarseLevel(self.operator)

    def expire(self) -> None:
        """Have the next solve build the Oseen operator's preconditioner again."""
        self.oseen.preconditioner.built_for = None

    @property
    def builds(self) -> int:
        """How often that has been built."""
        return self.oseen.preconditioner.builds if "oseen" in vars(self) else 0

    def solve(
        self, r: Vector, reduction: float, limit: int | None = None, guess: Vector | None = None
    ) -> tuple[Vector, Outcome]:
        """Return about K⁻¹r for a compatible r. A guess becomes the solution."""
        if self.operator.is_stokes and not self.always_oseen:
            method = self.stokes
        else:
            method = self._in_steps if self._in_time else self.oseen
        method.follow()
        z, outcome = method.reduce(r, reduction, limit or self.max_iterations, guess)
        self.iterations, self.amg = self.iterations + outcome.iterations, method.amg
        self.note([*method.notices, *outcome.notices])
        useless = limit and failed(outcome)
        if useless and isinstance(method, Krylov) and method.is_stale():
            method.set_up()
            return self.solve(r, reduction, limit)
        return z, outcome

    def note(self, notices: list[str]) -> None:
        """Keep those that are new."""
        self.notices += [each for each in dict.fromkeys(notices) if each not in self.notices]
