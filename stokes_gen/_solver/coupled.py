"""Solves with a whole Jacobian: the flow, the outlets' pressures and the scalars together.

Flexible GMRES is preconditioned by block Gauss–Seidel: a rough solve for the flow, the elimination
of the outlets, and then a cheap inverse for each scalar. A flow alone needs no outer iteration.
"""

import math
from collections.abc import Callable
from itertools import zip_longest

import numpy as np

from stokes_gen._common.ranks import total
from stokes_gen._operator.coefficients import Coefficients
from stokes_gen._operator.forms.point import VELOCITY
from stokes_gen._operator.jacobian import Jacobian
from stokes_gen._operator.oseen import Linearisation
from stokes_gen._operator.spaces import Vector
from stokes_gen._operator.terms.mass import RATE
from stokes_gen._solver import fgmres, rebuild
from stokes_gen._solver.bordered import RESPONSE_REDUCTION, SchurComplement
from stokes_gen._solver.flow_solver import FlowSolver
from stokes_gen._solver.joint_factors import JointFactors
from stokes_gen._solver.outcome import Outcome
from stokes_gen._solver.scalar import ScalarInverse

_CYCLE = 40
"""The first length of a Krylov cycle."""

_PATIENCE = {(True, True): 400, (False, True): 100, (True, False): 30}
"""By whether the flow and the scalars are unknown, the iterations after which the preconditioner is
judged. A rough solve ends there, and any other goes on to ``max_iterations`` if it is gaining."""

_ROUGH, _ROUGH_STEPS = 0.1, 20
"""Beside scalars, whose coupling limits each iteration's gain, the flow is solved only so far."""

_FAILED = 0.3
"""The scalars' preconditioner has failed if a solve leaves more than this share of its residual."""

_SLOW = 0.1
"""The outlets' responses are too old if an iteration leaves more than this share on average."""

_JOINT_DOFS, _BEFORE_JOINING = {2: 200_000, 3: 30_000}, 60
"""By dimension, the largest flow that is factorised unasked with a scalar, which takes about 3 GiB;
and the iterations that come first."""

_WORN = 6
"""Old factors of the flow are renewed after a solve that takes more iterations than this."""

_LEAST_LEFT = 1e-6
"""Whatever share of a residual the outlets' pressures remove, a solve goes only so much further."""


class CoupledSolver:
    """All methods are collective.

    Args:
        flow: Solves with the Jacobian's block for velocity and pressure, and keeps the notices.
        exact: Whether to factorise the scalars' matrices.
        in_time: Whether the Jacobians are those of time steps, which change little.
        strong: Whether the last scalar acts so strongly that the flow is factorised together with
            it: if ``exact``, or if the iteration fails and the system is small.

    Attributes:
        iterations: The outer ones so far.
        joint: Those factors, if it has them.
    """

    def __init__(
        self, jacobian: Jacobian, flow: FlowSolver, exact: bool, in_time: bool, strong: bool = False
    ) -> None:
        self._jacobian, self._flow, self._in_time = jacobian, flow, in_time
        self._unknowns, self._system = unknowns, system = jacobian.unknowns, jacobian.system
        self._inverses = [
            ScalarInverse(system, jacobian.rows, field, free, exact, ties)
            for field, free, ties in zip_longest(
                unknowns.scalar_fields, unknowns.free_scalars, unknowns.ties
            )
        ]
        self.joint: JointFactors | None = None
        strong = strong and unknowns.has_flow and bool(self._inverses)
        self._may_join = strong and system.dofs <= _JOINT_DOFS[system.cell_dim]
        self._joint_at: Linearisation | None = None
        self.iterations, self._fgmres = 0, None
        if self._inverses or unknowns.outlet_count:
            parts = system.operator().kernels, unknowns.size, self._precondition, jacobian.apply
            self._fgmres, self._weights = fgmres.of_functions(system.comm, *parts, _CYCLE)
        self._scalars_at: Linearisation | None = None
        self._built: dict[str, rebuild.OperatorState] = {}
        self._transposed = False
        if strong and exact:
            self._join()

    def solve(
        self,
        r: Vector,
        weights: Callable[[], Vector],
        reduction: float,
        limit: int | None = None,
        guess: Vector | None = None,
    ) -> tuple[Vector, Outcome]:
        """Return about J⁻¹r, or J⁻ᵀr if the Jacobian is transposed.

        Args:
            weights: Returns what multiplies each row in the norm.
            limit: The most iterations for the flow alone. It marks a solve as a rough one, among
                several of Newton's. By default ``max_iterations`` limits the flow and the whole.
        """
        if self._transposed != self._jacobian.at.transposed:
            self._transposed, self._built = self._jacobian.at.transposed, {}
        if self._fgmres is None:
            return self._solve_flow(r, reduction, limit, guess)
        fresh, self._limit = self._follow(), limit
        scaling, wanted = weights(), reduction
        if self._jacobian.border and limit and guess is None:
            guess, share = self._balancing(r, scaling)
            wanted *= share
        step, outcome = self._iterate(r, scaling, wanted, guess)
        if self._joint_at not in (None, self._jacobian.at) and outcome.iterations > _WORN:
            self._joint_at = None
            if not outcome.converged:
                return self.solve(r, weights, reduction, limit)
        if self._may_join and not outcome.converged and outcome.iterations >= _BEFORE_JOINING:
            self._flow.note(["the iteration was slow, so the flow and its model are factorised"])
            self._join()
            return self.solve(r, weights, reduction, limit)
        slow = outcome.history[-1] > outcome.history[0] * _SLOW**outcome.iterations
        if slow and self._jacobian.border and not ("responses" in fresh or self._inverses):
            del self._built["responses"]
        cut_short = not limit and outcome.iterations >= self._flow.max_iterations
        if self._inverses and not (cut_short or outcome.history[-1] < max(reduction, _FAILED)):
            if "scalars" not in fresh:
                del self._built["scalars"]
                return self.solve(r, weights, reduction, limit)
            if not self._inverses[0].exact:
                self._flow.note(
                    ["the scalars' cheap preconditioner was slow, so they are factorised"]
                )
                for inverse in self._inverses:
                    inverse.exact = True
                del self._built["scalars"]
                return self.solve(r, weights, reduction, limit)
        return step, outcome

    def _join(self) -> None:
        self.joint, self._may_join = JointFactors(self._jacobian), False
        self._inverses.pop()

    def _balancing(self, r: Vector, weights: Vector) -> tuple[Vector, float]:
        """Return the outlets' pressures that best remove r alone, and the share that they leave.

        A wrong pressure behind a large resistance makes a residual far above the flow's own. A
        rough solve that only reduced this would leave a large error in the velocity.
        """
        unknowns, border, comm = self._unknowns, self._jacobian.border, self._system.comm
        assert border
        rows = np.zeros((unknowns.outlet_count + 1, r.size))
        for column, unit in zip(rows, np.eye(unknowns.outlet_count), strict=False):
            column[: self._system.n_u], column[unknowns.outlets] = border.load(unit), unit
            unknowns.free(column)
        rows[-1] = r
        rows *= weights
        gram, guess = total(comm, rows @ rows.T), np.zeros(r.size)
        if not (np.isfinite(gram).all() and gram[-1, -1]):
            return guess, 1.0
        guess[unknowns.outlets] = pressures = np.linalg.lstsq(gram[:-1, :-1], gram[:-1, -1])[0]
        left = self._system.norm(rows[-1] - pressures @ rows[:-1]) / math.sqrt(gram[-1, -1])
        return guess, max(left, _LEAST_LEFT)

    def _iterate(
        self, r: Vector, weights: Vector, reduction: float, guess: Vector | None
    ) -> tuple[Vector, Outcome]:
        solver, size, self._wanted = self._fgmres, r.size, reduction
        assert solver
        self._weights[:], solver.b[:size], self._left = weights**2, r, 1.0
        if guess is not None:
            solver.x[:size] = guess

        def watch(iteration: int, left: float) -> None:
            self._left = left

        patience = _PATIENCE[self._unknowns.has_flow, bool(self._inverses or self.joint)]
        most = patience if self._limit else self._flow.max_iterations
        most = min(most, _BEFORE_JOINING) if self._may_join else most
        outcome = solver.solve(reduction, min(patience, most), guess is not None, watch)
        if outcome.iterations == patience < most and not outcome.converged:
            if outcome.history[-1] < _FAILED:
                outcome = solver.solve(reduction, most, True, watch, outcome)
            else:
                outcome.reason = fgmres.STALLED
        outcome.residual_vector = lambda: solver.r[:size].copy()
        self.iterations += outcome.iterations
        return solver.x[:size].copy(), outcome

    def _follow(self) -> set[str]:
        """Build what is due, and return the names of all that is built for this very Jacobian."""
        jacobian, at, comm, fresh = self._jacobian, self._jacobian.at, self._system.comm, set()
        if self.joint and at is not self._joint_at and not self._factors_serve():
            self.joint.renew()
            self._joint_at = at
            self._flow.note(self.joint.notices)
            self._built.pop("responses", None)
        if jacobian.border:
            now = rebuild.OperatorState(at.coefficients)
            if rebuild.RESPONSES.due(self._built.get("responses"), now, comm):
                self._schur = SchurComplement(
                    self._system,
                    jacobian.border,
                    self._response,
                    at.transposed,
                )
                self._built["responses"] = now
                fresh.add("responses")
        if self._inverses:
            rate = at.data[RATE]
            step = Coefficients(tau=1 / rate if rate else math.inf)
            now = rebuild.OperatorState(step, at.data[VELOCITY.name])
            # A steady flow's Jacobians also differ in ways that the rule does not watch.
            new = not self._in_time and at is not self._scalars_at
            if new or rebuild.SCALARS.due(self._built.get("scalars"), now, comm):
                for inverse, field in zip(
                    self._inverses, self._unknowns.scalar_fields, strict=False
                ):
                    inverse.renew(jacobian.own_block(field), at.data, rate)
                    self._flow.note(inverse.notices)
                self._built["scalars"], self._scalars_at = now, at
            fresh |= {"scalars"} if at is self._scalars_at else set()
        return fresh

    def _factors_serve(self) -> bool:
        """Return whether those of an earlier time step are worth trying."""
        if not (self._in_time and self._joint_at):
            return False
        built, now = (
            rebuild.OperatorState(each.coefficients) for each in (self._joint_at, self._jacobian.at)
        )
        return not rebuild.JOINT.due(built, now, self._system.comm)

    def _response(self, load: Vector) -> Vector:
        if not self.joint:
            return self._solve_flow(load, RESPONSE_REDUCTION)[0]
        z = np.zeros(self._unknowns.size)
        self.joint.solve(np.pad(load, (0, z.size - load.size)), z)
        return z[: load.size]

    def _solve_flow(
        self, r: Vector, reduction: float, limit: int | None = None, guess: Vector | None = None
    ) -> tuple[Vector, Outcome]:
        signed = self._jacobian.signed
        step, outcome = self._flow.solve(
            signed(r), reduction, limit, None if guess is None else signed(guess)
        )
        if left := outcome.residual_vector:
            outcome.residual_vector = lambda: signed(left())
        return signed(step), outcome

    def _precondition(self, v: Vector) -> Vector:
        jacobian, unknowns, z = self._jacobian, self._unknowns, np.zeros(v.size)
        if self._inverses and self._transposed:  # Those blocks couple the other way.
            self._solve_scalars(v, z)
            v = v - jacobian.carried(z)
        if self.joint:
            self.joint.solve(v, z)
        elif unknowns.has_flow:
            r = self._system.free_rows(v[unknowns.flow].copy())
            enough = max(self._wanted / self._left / 2, RESPONSE_REDUCTION)
            reach = (_ROUGH, _ROUGH_STEPS) if self._inverses else (min(enough, _ROUGH), self._limit)
            z[unknowns.flow] = self._solve_flow(r, *reach)[0]
        if border := jacobian.border:
            z[: unknowns.outlets.stop] = self._schur(border, z[unknowns.flow], v[unknowns.outlets])
        if self._inverses and not self._transposed:
            self._solve_scalars(v - jacobian.carried(z) if unknowns.has_flow else v, z)
        return unknowns.free(z) if self.joint else z

    def _solve_scalars(self, v: Vector, z: Vector) -> None:
        rows = map(self._unknowns.scalar_rows, (v, z))
        for inverse, right, solution in zip(self._inverses, *rows, strict=False):
            solution[:] = inverse.apply(right)
