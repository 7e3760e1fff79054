"""Steady flows: a Stokes solve, and from there Newton's method in pseudo-time."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import ufl
from dolfinx import fem
from petsc4py import PETSc

from stokes_gen._flow.equations import Equations, State
from stokes_gen._operator.spaces import Vector, set_owned
from stokes_gen._operator.terms.convection import convection_form
from stokes_gen._solver.method import Method, Monitor, Outcome, lift
from stokes_gen._solver.petsc.garbage import free_dropped
from stokes_gen._solver.petsc.shells import array_action, set_shell, shell_matrix
from stokes_gen._solver.rounding import EXCUSE, excuse

DEFAULT_RTOL = 1e-10

_NEWTON_STEPS = 100
_PATIENCE = 15
"""Newton steps within which the residual must halve."""

_FORCING = 0.05
_RESTART, _KRYLOV_STEPS = 100, 500

# Both are shares of the time that the fluid takes to cross the domain.
_FIRST_PSEUDO_STEP = 0.3
_PRECONDITIONER_STEP = 0.1

type Map = Callable[[Vector], Vector]


def solve(
    equations: Equations, method: Method, rtol: float, monitor: Monitor | None = None
) -> tuple[State, Outcome]:
    """Solve the steady equations with a method that is set up for τ = ∞. Collective.

    ``monitor`` hears of each Newton step. The outcome's ``reason`` is a whole message.
    """
    system = equations.system
    rest = np.zeros(system.n_u)
    loads = equations.right_side(0, rest, equations.volume_load(0, rest))
    x, outcome = method.solve_lifted(lift(system, loads[: system.n_u]))
    if not outcome.converged:
        outcome.reason = (
            f"the Stokes solve did not converge: residual {outcome.residual:.2e} after "
            f"{outcome.iterations} iterations, for rtol={rtol:g}; {outcome.reason}"
        )
    elif equations.convective and system.norm(x[: system.n_u]) > 0:
        stokes, outcome = outcome, _Newton(equations, method, x).solve(rtol, monitor)
        # The Stokes flow was only a guess, so the way in which it was accepted does not matter.
        outcome.notices[:0] = [each for each in stokes.notices if not each.startswith(EXCUSE)]
        outcome.inner_iterations["stokes"] = stokes.iterations
    u = x[: system.n_u]
    assert outcome.residual is not None
    inertia = -equations.volume_load(0, u)
    state = replace(equations.state(0.0, x), inertia=inertia, iterations=outcome.iterations)
    return replace(state, residual=outcome.residual), outcome


class _Newton:
    """Solves (J + σ M_V) d = r for each step. The damping σ falls in proportion to the residual.

    J acts through the kernels, inside flexible GMRES. Its preconditioner is a generalized Stokes
    problem, whose mass term stands in for the convection; a method that factorises takes J itself.
    Rows are weighted as in ``Sizes.row_weights``, so that the residual's norm has no units.

    Args:
        equations: The equations.
        method: The Stokes method, whose τ is changed.
        x: The Stokes flow, which is improved in place.
    """

    def __init__(self, equations: Equations, method: Method, x: Vector) -> None:
        self._equations, self._method, self._x = equations, method, x
        system = self._system = equations.system
        u = x[: system.n_u]
        speed = math.sqrt(system.comm.allreduce(u @ system.mass(u)) / system.volume)
        self._crossing = system.volume ** (1 / system.dim) / speed / equations.rho
        self._sigma = 1 / (_FIRST_PSEUDO_STEP * self._crossing)
        self._weights = equations.sizes.row_weights(_PRECONDITIONER_STEP * self._crossing)
        self._scale = self._norm(self._residual(equations.boundary_values(0).g, np.zeros(u.size)))

    def solve(self, rtol: float, monitor: Monitor | None) -> Outcome:
        """Iterate until the residual is ``rtol`` times the Stokes problem's right side."""
        system, x = self._system, self._x
        r = self._residual(x, x[: system.n_u])
        history, inner = [self._norm(r) / self._scale], 0
        limit = min(_NEWTON_STEPS, self._method.max_iterations)
        notice = self._excuse(rtol) if history[-1] > rtol else None
        while history[-1] > rtol and not (notice or len(history) > limit or _stalled(history)):
            step, iterations = self._step(r, max(_FORCING, rtol / history[-1] / 2))
            trial, inner = x + step, inner + iterations
            r_trial = self._residual(trial, trial[: system.n_u])
            growth = self._norm(r_trial) / self._scale / history[-1]
            # A path in pseudo-time may climb a little. Further up, the step was too long.
            if growth < 2:
                x[:], r, self._sigma = trial, r_trial, self._sigma * min(growth, 0.8 * growth**0.5)
                history.append(history[-1] * growth)
            else:
                self._sigma = max(4 * self._sigma, 0.1 / self._crossing)
                history.append(history[-1])
            if monitor:
                monitor(len(history) - 1, history[-1])
            if history[-1] > max(rtol, history[-2] / 2):
                notice = self._excuse(rtol)
        if system.floating:
            system.remove_mean(x[system.n_u :])

        steps, converged = len(history) - 1, history[-1] <= rtol or bool(notice)
        reason = "" if converged else self._advice(history[-1], steps, rtol)
        outcome = Outcome(converged, steps, history, reason, history[-1])
        outcome.inner_iterations, outcome.notices = {"gmres": inner}, [notice] if notice else []
        return outcome

    def _excuse(self, rtol: float) -> str | None:
        x, weights = self._x, self._weights
        r = self._residual(x, x[: self._system.n_u])
        return excuse(self._system, x, r, self._scale, rtol, weights)

    def _advice(self, residual: float, steps: int, rtol: float) -> str:
        advice = "Run it in time (time.end=T time.step=auto): it may have no steady state."
        if not self._method.factorises:
            advice += " At high Reynolds numbers, method=direct may still find one."
        return (
            f"the steady flow did not converge: residual {residual:.2e} after {steps} Newton "
            f"steps, for rtol={rtol:g}. {advice}"
        )

    def _norm(self, r: Vector) -> float:
        return self._system.norm(self._weights * r)

    def _residual(self, x: Vector, w: Vector) -> Vector:
        """Return the steady residual of x, with the nonlinear terms of the velocity w."""
        equations, system = self._equations, self._system
        load = equations.volume_load(0, w) + system.mass(x[: system.n_u]) / system.coefficients.tau
        return equations.residual(equations.right_side(0, w, load), x)

    def _jacobian(self, v: Vector) -> Vector:
        equations, system = self._equations, self._system
        u, w, y = self._x[: system.n_u], v[: system.n_u], system.apply(v)
        y[: system.n_u] += equations.rho * (system.convection(u, w) + system.convection(w, u))
        y[: system.n_u] += (self._sigma - 1 / system.coefficients.tau) * system.mass(w)
        equations.backflow.add_derivative(u, w, y)
        system.constraints.project(y)
        return y

    def _step(self, r: Vector, reduction: float) -> tuple[Vector, int]:
        """Return a Newton step and the Krylov iterations that it took."""
        system, weights, precondition = self._system, self._weights, self._preconditioner()
        sizes = (system.size, PETSc.DECIDE)
        product = array_action(lambda v: weights * self._jacobian(v))
        J = shell_matrix((sizes, sizes), system.comm, product, "the Jacobian")
        krylov = PETSc.KSP().create(system.comm)
        krylov.setOperators(J)
        krylov.setType("fgmres")
        krylov.setGMRESRestart(_RESTART)
        krylov.setTolerances(rtol=reduction, atol=0, max_it=_KRYLOV_STEPS)
        set_shell(krylov.pc, array_action(lambda v: precondition(v / weights)), "Stokes")
        step, right = J.createVecs()
        right.array_w[:] = weights * r
        # A step that misses the reduction is judged like any other: by the residual that it leaves.
        krylov.solve(right, step)
        result = step.array_r.copy(), krylov.its
        for each in (krylov, J, step, right):
            each.destroy()
        free_dropped(system.mesh)
        return result

    def _preconditioner(self) -> Map:
        system, method = self._system, self._method
        if not method.factorises:
            method.update(system.coefficients.changed(tau=_PRECONDITIONER_STEP * self._crossing))
            return method.approximate
        # J + σ M_V, without the backflow term, is a Stokes system with one more form.
        u, v, w = ufl.TrialFunction(system.V), ufl.TestFunction(system.V), fem.Function(system.V)
        set_owned(w, self._x[: system.n_u])
        rho = fem.Constant(system.mesh, float(self._equations.rho))
        both = convection_form(w, u, v) + convection_form(u, w, v)
        linearised = rho * both * ufl.dx(system.mesh, degree=3 * system.degree - 1)
        jacobian = system.plus(linearised, system.coefficients.changed(tau=1 / self._sigma))
        return method.for_system(jacobian).approximate


def _stalled(history: list[float]) -> bool:
    return len(history) > _PATIENCE and min(history[-_PATIENCE:]) > min(history[:-_PATIENCE]) / 2
