"""A flow in time: each step is planned, taken, judged and measured."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from mesh_gen import Domain
from stokes_gen._common.errors import ConvergenceError
from stokes_gen._flow.boundaries.forecast import Forecast
from stokes_gen._flow.case.model import Case, Time
from stokes_gen._flow.checkpoint import Checkpoint
from stokes_gen._flow.physics.state import NOTHING, State
from stokes_gen._flow.schemes import defaults
from stokes_gen._flow.schemes.bdf import Bdf
from stokes_gen._flow.schemes.clock import BlowUpError, Clock, rung_below
from stokes_gen._flow.schemes.errors import Errors
from stokes_gen._flow.schemes.kinks import Kinks, Stop
from stokes_gen._flow.schemes.order import OrderController
from stokes_gen._flow.schemes.projection import PressureCorrection
from stokes_gen._flow.schemes.scheme import Levels, Scheme
from stokes_gen._flow.schemes.step_size import StepSizeController
from stokes_gen._flow.schemes.step_solver import StepSolver, instant
from stokes_gen._flow.simulation import Simulation, SolverOptions
from stokes_gen._nonlinear.problem import OutOfRangeError
from stokes_gen._operator.spaces import Reals, Vector
from stokes_gen._solver.catalogue import listing

_ATTEMPTS, _FAILED_SOLVES = 25, 4
"""The most for one step: in all, and with a solve that does not converge."""

_SHORTEST = 1e-13
"""As a share of the time, a step that rounding would spoil."""

_TOO_SHORT, _AFTER_FAILURE = 1e-10, 0.25
"""A failed solve is repeated with the second share of its step, unless that was already as short as
the first share of the time."""

_ARRIVED = 1e-3
"""A jump in the data that is within this share of a step counts as reached."""

_MOVING = 1e-4
"""If no step will do, the flow has blown up only if its CFL number is still above this."""

_INHERITED = "explicit_bdf2"
"""The number that marks a checkpoint whose run began in format 1, and still has that scheme."""

_FOLLOWED = "followed_mode"
"""The numbers in which a checkpoint keeps what ``follow_mode`` was given."""


class UnsteadyFlow(Simulation):
    """Call ``start`` or ``restore``, then ``advance`` or ``finish``.

    Attributes:
        time: The case's, with the scheme's defaults filled in.
        repeated: How many attempts at a step it has thrown away.
    """

    def __init__(self, case: Case, domain: Domain, options: SolverOptions) -> None:
        assert case.time is not None
        self._asked, self._coupled = case.time, listing(options.method).coupled
        time = defaults.completed(case.time, case.large_eddies)
        time = time if self._coupled else defaults.as_explicit_bdf2(case.time)
        self.default_rtol = defaults.default_rtol(time, case.large_eddies)
        self._inherited, self.repeated, self._earlier = False, 0, 0
        self._followed: tuple[float, float] | None = None
        super().__init__(case, domain, options)
        self._choose(time)
        self.notices += self._kinks.notices() if self._step_size else []
        tau = instant(self._next_time(), case.rho)
        self.system.update(self.system.coefficients.changed(tau=tau))
        self.linear.stokes  # noqa: B018  The initial projection needs it, so it counts as set-up.
        self._solver = StepSolver(self.solver, self._passive, self.measurements, self.notices)
        self._usual = np.array([*self.equations.data.levels.values()])
        self._build()

    def start(
        self,
        velocity: Vector | None = None,
        scalars: Mapping[str, Vector] | None = None,
        circuits: Reals | None = None,
    ) -> None:
        """Begin at t = 0 with the case's initial velocity, scalars and circuits, or with others."""
        data, values = self.equations.data, self.equations.initial_scalars(scalars)
        if scalars and self.equations.scalars:
            self.equations.scalars.bounds.include(list(values))
        if circuits is None:
            circuits = data.circuits.initial if data.circuits else NOTHING
        initial = data.initial() if velocity is None else velocity
        self.state = self.scheme.start(0.0, self._next_time(), initial, values, circuits)
        self.clock.begin(self.measurements.rate(self.state))
        if self._step_size:
            self._forecast.remember(0.0)

    def follow_mode(self, longest: float, until: float) -> None:
        """Resolve a small disturbance of a steady flow, after a restart too.

        Args:
            longest: The limit of an automatic step, unless ``max_step`` is given.
            until: The time up to which the disturbance is small.
        """
        self._followed, self.equations.near_steady_until = (longest, until), until
        if not self._asked.max_step:
            self.clock.max_step = min(self.clock.max_step, longest)

    def advance(self) -> int:
        """Take and measure one step, and return its iterations.

        Raises:
            ConvergenceError: If the solve fails or the flow blows up. The step is then not kept.
        """
        clock, before = self.clock, self.clock.t
        if self._step_size and self._forecast.keeps_changing(before):
            self._follow_cfl()
        levels, errors = self._controlled_step() if self._step_size else self._given_step()
        state = levels[0]
        watched = self.equations.convective and not self._step_size
        clock.record(state.t, self.measurements.rate(state), watched)
        self.scheme.accept(levels)
        self.equations.data.accept(state.t, state.x[: self.system.n_u])
        self.state = state
        self.measurements.take(state, clock.cfl)
        self.averages.add(before, state.t, self.scheme.at, self.measurements.surfaces.shear)
        allowance = self._step_size.allowance if self._step_size else 0.0
        if errors:
            self._order.learn(errors, allowance and min(allowance, self._kinks.most))
        if errors and self._step_size:
            bend = 0.0 if allowance else self.measurements.bend()  # Forces jump at a kink.
            self._step_size.follow(state, state.t - before, errors, self._order.order, bend)
            self._forecast.remember(state.t)
        if clock.finished:
            self.measurements.judge_last(state)
            self._judge_order()
        return state.iterations

    def finish(self) -> None:
        """Advance to the end."""
        while not self.clock.finished:
            self.advance()

    def checkpoint(self) -> Checkpoint:
        """Return all that a later run needs to go on as this one would."""
        numbers = {"clock": self.clock.memory(), "planner": self._order.memory()}
        numbers |= {_INHERITED: np.array(self._inherited), **self.equations.data.state()}
        numbers |= self.measurements.checks.state()
        numbers |= {_FOLLOWED: np.array(self._followed)} if self._followed else {}
        numbers |= self.equations.scalars.bounds.state() if self.equations.scalars else {}
        if self._step_size:
            numbers["steering"] = self._step_size.memory()
        history = self.measurements.columns()
        checkpoint = Checkpoint(self.clock.t, self.clock.steps, numbers, history=history)
        self.scheme.save(checkpoint)
        self.averages.save(checkpoint)
        return checkpoint

    def restore(self, checkpoint: Checkpoint) -> None:
        """Continue from a checkpoint. One of format 1 keeps its scheme, unless another is named."""
        numbers = checkpoint.numbers
        if numbers.get(_INHERITED, True) and not defaults.names_a_scheme(self._asked):
            self._inherited = True
            self._choose(defaults.as_explicit_bdf2(self._asked))
            self._build()
        if _FOLLOWED in numbers:
            self.follow_mode(*numbers[_FOLLOWED].tolist())
        self.clock.restore(checkpoint.time, checkpoint.step, numbers["clock"])
        self.equations.data.restore(numbers)
        self._earlier = checkpoint.step
        self.state = self.scheme.restore(checkpoint)
        self.notices += self.measurements.restore(checkpoint.history)
        self.measurements.checks.restore(numbers)
        if self.equations.scalars:
            self.equations.scalars.bounds.restore(numbers, self.state.scalars)
        if self.case.changeable:  # The next step is planned from the latest viscosity.
            restored = self.equations.coefficients_of(self.state)
            self.system.update(restored.changed(tau=self.system.coefficients.tau))
        walls = [
            {name for name in each if name.startswith("wall_shear/")}
            for each in (checkpoint.history, self.measurements.columns())
        ]
        self.notices += self.averages.restore(checkpoint, walls[1] in (walls[0], set()))
        if "planner" in numbers:
            self._order.restore(numbers["planner"])
        if self._step_size:
            self._step_size.step = self.clock.last_step
            self._step_size.restore(numbers.get("steering", self._step_size.memory()))
            self._forecast.remember(checkpoint.time)
        if new := [name for name in self.case.scalars if name not in checkpoint.level(0)]:
            self.notices.append(f"not in the checkpoint, so started from initial: {', '.join(new)}")
            self.state = self._begin_anew(checkpoint.time, self._next_time() - checkpoint.time)

    def _choose(self, time: Time) -> None:
        """Make what chooses the steps."""
        self.time, self._highest = time, time.order or 2
        self.clock = Clock(time.end, time.step, time.cfl, time.max_step)
        self.clock.watchful = time.convection == "explicit" and not time.tolerance
        self.clock.convective, self.clock.coupled = self.equations.convective, self._coupled
        self._order = OrderController(self.equations, time, self._highest)
        self._step_size, self._stop = None, Stop()
        if time.tolerance:
            self._step_size = StepSizeController(time.tolerance, 1 + len(self.case.scalars))
            self._forecast = Forecast(self.equations.data, time.end)
            self._kinks = Kinks(self.equations, self.clock, self._forecast, time.tolerance)
        self.rtol = self.options.rtol or defaults.default_rtol(time, self.case.large_eddies)

    def _build(self) -> None:
        second_order = self._highest <= 2 and not self._step_size
        self._solver.aim(self.rtol, second_order and not self.case.large_eddies)
        self.scheme: Scheme = (
            Bdf(self.equations, self._solver, self._highest, estimated=bool(self._step_size))
            if self._coupled
            else PressureCorrection(
                self.equations, self._solver, self.rtol, self.options.max_iterations
            )
        )

    def _next_time(self) -> float:
        clock, controller = self.clock, self._step_size
        if not controller:
            return clock.next_time()
        step = min(controller.step or clock.first_step(), clock.max_step)
        step = min(step, self._kinks.longest_step())
        if self.time.convection == "explicit" and self.equations.convective:
            step = min(step, clock.explicit_step())
        while not self._forecast.allows(
            clock.t, step, self._kinks.scatter(clock.t, clock.t + step)
        ):
            step = rung_below(step / 2)
        return clock.time_toward(step, self._next_stop().before)

    def _next_stop(self) -> Stop:
        return min(self._stop, self._kinks.next_stop())

    def _attempt(self, t: float, kink: Vector | None = None) -> Levels:
        plan = self._order.plan(t - self.clock.t, self.scheme.levels[0], self.clock.rate)
        if self._step_size:
            self._step_size.penalty = plan.order if plan.crude and self.equations.convective else 1
        try:
            levels = self.scheme.step(t, plan._replace(kink=kink))
        except ConvergenceError as error:
            if not (self.equations.convective and self.clock.cfl):
                raise
            raise ConvergenceError(f"{error} (the CFL number was {self.clock.cfl:.3g})") from None
        return self.limiter.step(levels, t - self.clock.t) if self.limiter else levels

    def _given_step(self) -> tuple[Levels, Errors | None]:
        t = self.clock.next_time()
        try:
            levels = self._attempt(t)
        except ConvergenceError:
            if self._order.order <= 2:
                raise
            self._order.retreat()
            self.repeated, levels = self.repeated + 1, self._attempt(t)
        watched = self._highest > 2 or levels[0].implicit
        return levels, self._errors(levels) if watched else None

    def _errors(self, levels: Levels) -> Errors:
        return Errors(
            self.system,
            levels,
            self.clock.end,
            self._usual,
            self.equations.data.circuits,
            self.problem.forces.stillness(levels[0]),
            self.case.averaged,
        )

    def _controlled_step(self) -> tuple[Levels, Errors]:
        """Repeat the step until its error is small enough."""
        clock, controller, failed, iterations = self.clock, self._step_size, 0, 0
        assert controller
        for attempt in range(_ATTEMPTS):
            stop = self._next_stop()
            if stop.jumps and stop.before - clock.t <= _ARRIVED * controller.step:
                self._pass_jump(stop.after)
            t = self._next_time()
            if t - clock.t < _SHORTEST * (clock.t or clock.max_step):
                break
            controller.allowance = self._kinks.allowance(self.measurements.columns()["time"], t)
            slope = self._kinks.change_of_slope() if len(self.scheme.levels) > 1 else None
            kink = None if slope is None else self._solver.kink(slope, t - clock.t)
            try:
                levels = self._attempt(t, kink)
            except (ConvergenceError, OutOfRangeError):  # The guess alone may be out of range.
                if (failed := failed + 1) == _FAILED_SOLVES or t - clock.t < _TOO_SHORT * t:
                    raise
                controller.shorten(t - clock.t, _AFTER_FAILURE)
            else:
                errors, taken = self._errors(levels), t - clock.t
                iterations += levels[0].iterations
                if controller.judge(levels[0], taken, errors, attempt):
                    return [replace(levels[0], iterations=iterations), *levels[1:]], errors
                if jump := self._forecast.jump(clock.t, t):
                    self._stop, controller.step = Stop(*jump), taken
                    continue
            finally:
                self.repeated += bool(attempt)
            if attempt:
                self._order.retreat()
        if (cfl := clock.rate * (t - clock.t)) > _MOVING and clock.unsettled:
            raise BlowUpError(clock.blow_up(t, cfl))
        raise ConvergenceError(
            f"no step from t = {clock.t:g} meets time.tolerance={self.time.tolerance:g}, not even "
            f"one of {t - clock.t:.2g}. Raise it, or give time.cfl or a fixed time.step"
        )

    def _follow_cfl(self) -> None:
        self._step_size, self.time = None, replace(self.time, tolerance=None)
        self._highest = min(self._highest, self._asked.order or 2)
        self._order = OrderController(self.equations, self.time, self._highest)
        self.notices.append(
            "a function of the case changes its values between the steps, so their error cannot be "
            f"estimated; from t = {self.clock.t:g} on, the step follows the CFL number"
        )

    def _pass_jump(self, t: float) -> None:
        """Start afresh just after a jump in the data, across which no polynomial holds."""
        assert self._step_size
        self._stop = Stop()
        self._begin_anew(t, self._step_size.step)
        self._forecast.remember(t)

    def _begin_anew(self, t: float, step: float) -> State:
        last = self.scheme.levels[0]
        scalars = self.equations.initial_scalars(self._named(last.scalars), t)
        state = self.scheme.start(t, step, last.x[: self.system.n_u], scalars, last.circuits)
        self.clock.t = t
        self.clock.begin(self.measurements.rate(state))
        self._order.begin()
        return state

    def _judge_order(self) -> None:
        orders = self.measurements.columns()["order"][self._earlier :]
        if not self._step_size and (count := np.count_nonzero(orders < self._highest)):
            self.notices.append(
                f"{count} of {orders.size} steps ran below time.order={self._highest}, because the "
                "flow changed too abruptly for that order. The history has each step's order"
            )
