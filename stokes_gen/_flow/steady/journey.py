"""The way from rest, or from a guess, to a steady flow. docs/flows.md describes it."""

import math

from stokes_gen._flow.equations import Equations
from stokes_gen._flow.steady.levels import Coarse, Fine
from stokes_gen._flow.steady.walker import NEAR, ROUGH, Progress, Station, Walker
from stokes_gen._operator.spaces import Vector
from stokes_gen._solver.method import Outcome
from stokes_gen._solver.oseen.method import TwoLevel
from stokes_gen._solver.rounding import excuse

_STEPS = 100
"""The most Newton steps on a level."""

_FIRST_EFFECT = 0.7
"""The first station lies where inertia, to first order, changes the Stokes flow by this share."""

_STRIDE = 0.3
"""The change in the Reynolds number's logarithm by which the fine level goes back, and then on."""


class Journey:
    """Finds a steady flow. All methods are collective.

    Args:
        equations: The equations.
        solver: Solves with their Jacobian.
        rtol: The residual to reach, relative to the right side of the Stokes problem.
        limit: The most Newton steps on the fine level.
    """

    def __init__(
        self,
        equations: Equations,
        solver: TwoLevel,
        rtol: float,
        limit: int,
        progress: Progress | None,
    ) -> None:
        self._equations, self._solver, self._system = equations, solver, solver.system
        self._rtol, self._progress, self._level = rtol, progress, Fine(equations, solver)
        self._fine = Walker(self._level, 1, min(limit, _STEPS), progress)
        self._g = equations.boundary_values(0).g
        self._notices: list[str] = []
        self._counts: dict[str, int] = {}

    def solve(self, guess: Station | None) -> tuple[Station, Outcome]:
        """Return the solution, or else the flow that the continuation came to."""
        fine, level = self._fine, self._level
        arrived = guess is not None and self._from_guess(guess)
        if guess is None or not (arrived or fine.spent):
            if guess is not None:
                self._notices.append(
                    "the first guess led to no steady flow, so the search began again from rest"
                )
            arrived = self._from_rest()
        station = fine.reached or self._start
        residual = fine.relative(level.residual(station.x, 1))
        reason = "" if arrived else self._advice(station.share, residual)
        outcome = Outcome(arrived, level.steps, [*fine.history, residual], reason, residual)
        outcome.notices = self._notices + level.notices
        outcome.inner_iterations = {
            "gmres": level.iterations,
            "preconditioners": self._solver.renewals,
            **self._counts,
        }
        return station, outcome

    def _from_guess(self, guess: Station) -> bool:
        x = guess.x.copy()
        self._system.constraints.project(x)
        self._start, self._where = (
            Station(guess.share, x + self._g),
            "only the first guess is known",
        )
        self._weigh(self._start.x)
        return self._arrive([self._start], max(abs(math.log(guess.share)), _STRIDE))

    def _from_rest(self) -> bool:
        """Climb on the coarse level, and go over to the fine one as late as that will follow."""
        stations, first = self._coarse_stations()
        self._start, self._where = stations[-1], "on the coarse level only"
        highest = 1.0
        for share, x in reversed(stations):
            if share <= highest:
                highest = share * math.exp(-_STRIDE)
                start = Station(share or (1 if first == 1 else first / 4), x)
                if self._fine.settle(start, self._rtol, self._excused):
                    assert self._fine.reached
                    return start.share == 1 or self._arrive([self._fine.reached], _STRIDE)
        return self._march(self._start.x)

    def _coarse_stations(self) -> tuple[list[Station], float]:
        """Return the stations from the Stokes flow on, and the share that was tried first."""
        level, system, n_u = Coarse(self._equations, self._solver), self._system, self._system.n_u
        x = level.rest()
        level.linearise(x, 0)
        step = level.solve(r := level.residual(x, 0), ROUGH / 3)
        stations = [Station(0, x := x if step is None else x + step)]
        self._weigh(x)
        step = level.solve(level.residual(x, 1) - level.residual(x, 0), ROUGH)
        effect = 0 if step is None else system.norm(step[:n_u]) / (system.norm(x[:n_u]) or 1)
        first = 1 / max(effect / _FIRST_EFFECT, 1)
        if effect > NEAR:
            Walker(level, level.norm(r) or 1, _STEPS, self._progress).climb(stations, first)
        self._counts = {"coarse_newton": level.steps, "coarse_gmres": level.iterations}
        return stations, first

    def _arrive(self, stations: list[Station], stride: float) -> bool:
        """Go on to the solution on the fine level."""
        self._fine.climb(stations, stride)
        last = stations[-1]
        return (
            last.share == 1 and self._fine.settle(last, self._rtol, self._excused)
        ) or self._march(last.x)

    def _march(self, x: Vector) -> bool:
        return self._fine.march(x, 0.3 * self._crossing, self._rtol, self._excused)

    def _weigh(self, x: Vector) -> None:
        """Fix the residual's norm, by the time that a flow like x takes to cross the domain."""
        system, level, u = self._system, self._level, x[: self._system.n_u]
        momentum = self._equations.rho * math.sqrt(
            system.comm.allreduce(u @ system.mass(u)) / system.volume
        )
        self._crossing = system.volume ** (1 / system.dim) / momentum if momentum else math.inf
        level.weights = system.sizes.row_weights(self._crossing / 10)
        # Where nothing drives the fluid, only a guess has a residual.
        self._fine.scale = (
            level.norm(level.residual(self._g, 0)) or level.norm(level.residual(x, 0)) or 1
        )

    def _excused(self, x: Vector, r: Vector) -> bool:
        notice = excuse(self._system, x, r, self._fine.scale, self._rtol, self._level.weights)
        self._notices += [notice] if notice else []
        return bool(notice)

    def _advice(self, share: float, residual: float) -> str:
        reached = f"The continuation came to {share:.1%} of the Reynolds number"
        if share not in (0, 1):
            reached += f", as with mu={self._system.coefficients.mu / share:.3g}"
        if self._fine.reached is None:
            reached += f" ({self._where})"
        return (
            f"the steady flow did not converge: residual {residual:.2e} after {self._level.steps} "
            f"Newton steps, for rtol={self._rtol:g}. {reached}, and that flow is kept. Refine the "
            "mesh, add stabilisation=streamline, or run it in time (time.end=T time.step=auto)."
        )
