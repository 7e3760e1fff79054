"""Newton's method on the equations at one time, where a material or scalars make them nonlinear."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from stokes_gen._common.ranks import total
from stokes_gen._flow.equations import Equations
from stokes_gen._flow.physics.jacobian import FlowBlock, Jacobian
from stokes_gen._flow.physics.regions import OutOfRangeError
from stokes_gen._flow.physics.responses import ROUNDS, Responses
from stokes_gen._operator.spaces import Reals, Vector
from stokes_gen._solver.method import Outcome

ROUGH = 0.03
"""The reduction of a linear solve far from the solution."""

_ROUNDING = 2e-15
"""The residual that rounding leaves, as a share of the terms that are summed in it."""

_HALVINGS = 8
"""How often a step is halved that leads to where the material has no value."""


class Instant(NamedTuple):
    """What a time scheme makes of the time derivatives. The defaults are those of a steady flow.

    Attributes:
        tau: The flow's mass term is M_V/τ.
        load: What the earlier velocities add to the right side.
        rate: The scalars' time derivative is ``rate`` times their values, plus ``past``.
        carried: The velocity of an explicit convection, or None.
        neutral: The share of the term with which the convection does no work.
    """

    t: float = 0.0
    tau: float = math.inf
    load: Vector | float = 0.0
    rate: float = 0.0
    past: Reals | float = 0.0
    carried: Vector | None = None
    neutral: float = 0.0


class Iterate(NamedTuple):
    """A flow and its scalars, with their residual.

    Attributes:
        r: That of the free rows, as a vector of the ``Jacobian``.
        load: The flow's right side in the volume.
        energy: x·Kx.
        right: The flow's whole right side, on the free rows.
        rows: What the scalars' equations leave on all rows.
    """

    x: Vector
    scalars: Reals
    r: Vector
    load: Vector
    energy: float
    right: Vector
    rows: Reals


class Newton:
    """All methods are collective.

    Args:
        flow: The flow's block, or None if the velocity is given.
        carrying: Whether the scalars are unknowns.
        exact: Whether to factorise their matrices.

    Attributes:
        steps: The Jacobians that it has formed.
    """

    def __init__(
        self, equations: Equations, flow: FlowBlock | None, carrying: bool, exact: bool = False
    ) -> None:
        self.equations, self.system, self.flow, self.steps = equations, equations.system, flow, 0
        self.jacobian = Jacobian(equations, flow, exact) if carrying else None
        self._start, self._exact = self.system.size if flow else 0, exact

    def part(self, flow: bool) -> "Newton":
        """Return the method for the flow alone, or for the scalars alone."""
        carrying = not flow and self.jacobian is not None
        return Newton(self.equations, self.flow if flow else None, carrying, self._exact)

    @property
    def iterations(self) -> int:
        """The flow's Krylov iterations so far, or else the scalars'."""
        counter = self.flow or self.jacobian
        return counter.iterations if counter else 0

    @property
    def notices(self) -> list[str]:
        """What the linear solvers have to say."""
        return [each for part in (self.flow, self.jacobian) if part for each in part.notices]

    def evaluate(self, at: Instant, x: Vector, values: Reals, uniform: bool = False) -> Iterate:
        """Return the residual of a state that has its boundary values; see ``Material.update``."""
        equations, system, u = self.equations, self.system, x[: self.system.n_u]
        parts, load, energy, b, rows = [], u[:0], 0.0, u[:0], values[:0]
        if self.flow:
            system.update(system.coefficients.changed(tau=at.tau))
            equations.follow(at.t, u, values, uniform)
            w = u if at.carried is None else at.carried
            load = equations.volume_load(at.t, w, at.neutral) + at.load
            if equations.scalars and equations.buoyant:
                load += system.mass(equations.scalars.buoyancy(at.t, values))
            b, product = equations.right_side(at.t, w, load), system.apply(x)
            energy = abs(total(system.comm, x @ product)[0])
            parts.append(b - product)
            for each in (b, parts[0]):
                system.constraints.project(each)
            system.remove_net_flux(parts[0][system.n_u :])
        if self.jacobian and equations.scalars:
            rates = at.rate * values + at.past
            rows = equations.scalars.rows(at.t, equations.at_nodes(u), values, rates)
            parts.append(-(rows * equations.scalars.free).ravel())
        return Iterate(x, values, np.concatenate(parts), load, energy, b, rows)

    def weigh(self, at: Instant, now: Iterate) -> tuple[float, float]:
        """Fix the norm by an iterate, and return its residual's size, whole and above rounding.

        The flow's rows and each scalar's count relative to the terms that they hold. The second
        size leaves out those of them in which only rounding is left.
        """
        system, equations, comm, u = (
            self.system,
            self.equations,
            self.system.comm,
            now.x[: self.system.n_u],
        )
        length = system.volume ** (1 / system.dim)
        crossing = self.speed(u) / length
        blocks = []  # of each: the weights, the scale's square and the unknowns
        if self.flow:
            inertia = 1 / at.tau + 10 * equations.convective * equations.rho * crossing
            weights = system.sizes.row_weights(1 / inertia if inertia else math.inf)
            blocks.append((weights, now.energy + system.norm(weights * now.right) ** 2, now.x))
        if self.jacobian and equations.scalars:
            kappas, spans = (
                equations.scalars.mean_diffusivities(),
                equations.scalars.spans(now.scalars)[0],
            )
            for kappa, span, values in zip(kappas, spans, now.scalars, strict=True):
                rate = at.rate + crossing + kappa / length**2 or 1.0
                diagonal = system.sizes.scalar_diagonal(u, rate, kappa)
                blocks.append((diagonal**-0.5, span**2 * rate * system.volume, values))
        residuals = np.split(now.r, np.cumsum([weights.size for weights, *_ in blocks[:-1]]))
        pairs = list(zip(blocks, residuals, strict=True))
        left, terms = total(
            comm, [[((w * r) ** 2).sum(), ((y / w) ** 2).sum()] for (w, _, y), r in pairs]
        ).T
        scales = np.maximum([scale for _, scale, _ in blocks], left)
        scales[scales == 0] = 1
        self._weights = np.concatenate(
            [w / math.sqrt(s) for (w, *_), s in zip(blocks, scales, strict=True)]
        )
        if self.flow and equations.buoyant:  # It is a small difference of two whole weights.
            weight = np.linalg.norm(equations.data.loads.at(at.t).reference[1:])
            rows = blocks[0][0][: system.n_u : system.dim] * system.sizes.u_volumes
            terms[0] += (weight * system.norm(rows)) ** 2
        floors = _ROUNDING**2 * terms
        size = math.sqrt((left / scales).sum())
        return size, math.sqrt((np.where(left <= floors, 0, left) / scales).sum())

    def speed(self, u: Vector) -> float:
        """Return a velocity's root mean square."""
        system = self.system
        squares = system.sizes.u_volumes @ (u**2).reshape(-1, system.dim).sum(axis=1)
        return math.sqrt(total(system.comm, squares)[0] / system.volume)

    def direction(
        self,
        at: Instant,
        now: Iterate,
        reduction: float,
        pseudo: float = math.inf,
        stokes: bool = False,
    ) -> tuple[Vector, Reals] | None:
        """Return the step from the iterate that was evaluated and weighed last, or None.

        Args:
            pseudo: A steady flow's step in pseudo-time.
            stokes: Leaves the convection and the law's derivative out, for a first step.
        """
        equations, flow, steady = self.equations, self.flow, not at.rate
        self.steps += 1
        if flow:
            tau = pseudo / equations.rho if steady and equations.convective else at.tau
            carried = equations.convective and at.carried is None and not stokes
            flow.linearise(now.x, tau, at.neutral if carried else None, stokes, fresh=steady)
        if self.jacobian:
            u, rate = now.x[: self.system.n_u], at.rate + 1 / pseudo
            self.jacobian.linearise(at.t, u, now.scalars, rate, fresh=steady)
            step, outcome = self.jacobian.solve(now.r, self._weights, reduction)
        else:
            assert flow
            step, outcome = flow.solve(now.r.copy(), reduction)
        if not outcome.history[-1] <= 0.5:
            return None
        change = np.zeros(self.system.size), np.zeros(now.scalars.shape)
        change[0][: self._start] = step[: self._start]
        change[1].ravel()[: step.size - self._start] = step[self._start :]
        return change

    def responder(
        self, at: Instant, now: Iterate, stokes: bool = False
    ) -> Callable[[Vector, float], Vector]:
        """Return what solves with the flow's Jacobian at the iterate that was evaluated last."""
        flow, formed = self.flow, list[bool]()
        assert flow

        def solve(r: Vector, reduction: float) -> Vector:
            if not formed:
                formed.append(True)
                carried = self.equations.convective and at.carried is None and not stokes
                flow.linearise(now.x, at.tau, at.neutral if carried else None, stokes, not at.rate)
            return flow.solve(r, reduction)[0]

        return solve

    def moved(
        self, at: Instant, now: Iterate, step: tuple[Vector, Reals], share: float = 1
    ) -> Iterate:
        """Return the iterate after a share of a step; less if the material has no value there."""
        for _ in range(_HALVINGS):
            try:
                return self.evaluate(at, now.x + share * step[0], now.scalars + share * step[1])
            except OutOfRangeError:
                share /= 2
        return self.evaluate(at, now.x + share * step[0], now.scalars + share * step[1])

    def converge(
        self,
        at: Instant,
        now: Iterate,
        target: Callable[[float], float],
        limit: int,
        progress: Callable[[float], None] | None = None,
        responses: Responses | None = None,
    ) -> tuple[Iterate, Outcome]:
        """Take full steps from the iterate that was evaluated last.

        Args:
            target: Returns the residual to reach, given the first one.
            limit: The most steps.
            responses: Those of the outlets' circuits, which each step then obeys.
        """
        before, history, reason = self.iterations, [], ""
        if self.flow and self.flow.linearisation and at.rate:
            self.flow.linearisation.forget()
        while not reason:
            size, telling = self.weigh(at, now)
            history.append(size)
            if telling <= (goal := target(history[0])):
                break
            if progress:
                progress(size)
            if not math.isfinite(size):
                reason = "the residual is not finite"
            elif len(history) > limit:
                reason = f"Newton's method took {limit} steps"
            elif step := self.direction(at, now, self.reduction(size, goal)):
                if responses:
                    self._obey(at.t, now, step[0], responses)
                now = self.moved(at, now, step)
            else:
                reason = "a linear solve failed"
        return now, Outcome(not reason, self.iterations - before, history, reason, history[-1])

    def _obey(self, t: float, now: Iterate, step: Vector, responses: Responses) -> None:
        """Change a step to suit the circuits. Where that cancels most of it, solve for the rest."""
        system, flow, before = self.system, self.flow, responses.load(t)
        assert flow
        for _ in range(ROUNDS):
            step += responses.correction(t, now.x + step, lambda r, to: flow.solve(r, to)[0])
            if responses.change <= system.norm(step[: system.n_u]):
                return
            left = now.r[: system.size] - flow.system.apply(step)
            left[: system.n_u] += responses.load(t) - before
            system.constraints.project(left)
            step += flow.solve(left, ROUGH)[0]

    def reduction(self, size: float, goal: float) -> float:
        """Return how far a linear solve is worth going. A step leaves about its error's square."""
        material = self.equations.material
        least = 1e-3 if self.flow and material and material.thinning else 1e-6
        worthwhile, enough = min(max(size, least), ROUGH), min(goal / size / 2, 0.3)
        return enough if worthwhile < 30 * enough else worthwhile
