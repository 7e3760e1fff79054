"""The paper's four component problems, each one block of the coupled methods on its own.

``velocity`` and ``velocity_nonsolenoidal`` solve A_λ U = F by CG. ``pressure_consistent`` and
``pressure_lumped`` solve B M_V⁻¹ Bᵀ P = b and B Λ⁻¹ Bᵀ P = b by GMRES, where b is the operator
applied to the nodal values of p.
"""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from dolfinx import fem
from dolfinx.mesh import Mesh
from petsc4py import PETSc

from stokes_gen._common.errors import InputError
from stokes_gen._common.timing import Stopwatch
from stokes_gen._operator.coefficients import Coefficients
from stokes_gen._operator.jit import compile_form
from stokes_gen._operator.spaces import Vector, assemble_owned, set_owned, taylor_hood
from stokes_gen._operator.system import StokesSystem
from stokes_gen._results.record import RunRecord
from stokes_gen._solver.correction import refine_with
from stokes_gen._solver.outcome import Monitor, Outcome
from stokes_gen._solver.petsc import inverse
from stokes_gen._solver.petsc.arrays import Watched, multiply, wrap
from stokes_gen._solver.petsc.profiled import time_parts
from stokes_gen._solver.profile import Profile
from stokes_gen._solver.published import choice, schur
from stokes_gen._solver.published.augmented import Augmented
from stokes_gen._solver.published.method import Published
from stokes_gen._study.manufactured import Fields, Manufactured, default_tau

_CONSTANT = 1e-12
"""A pressure of which only this share is left without its mean differs from that by rounding."""


@dataclass(frozen=True, kw_only=True)
class ComponentOptions:
    """The settings of a component problem. None stands for the paper's choice.

    Attributes:
        method_options: As for a published method. The pressure problems take from ``pc`` only its
            inner solve, th or 2Vc. In the velocity problems λ is by default 1.
        repeats: Solve this often from zero, and keep the shortest time.
        fields: A user's own exact solution.
    """

    element: str = "P2P1"
    mu: float = 1.0
    tau: float | None = None
    wave_number: float | None = None
    rtol: float = 1e-10
    max_iterations: int = 1000
    repeats: int = 1
    method_options: Mapping[str, Any] = field(default_factory=dict)
    nodes: str = "gll"
    fields: Fields | None = None


class _Component(Published):
    """One KSP, with the right side and the errors of its test."""

    def __init__(
        self, system: StokesSystem, exact: Manufactured, options: ComponentOptions, lam: float
    ) -> None:
        chosen = {**options.method_options, "lam": lam}
        super().__init__(system, options.rtol, options.max_iterations, **chosen)
        self.exact = exact

    @abstractmethod
    def solver(self) -> PETSc.KSP:
        """Return the KSP under test."""

    @abstractmethod
    def right_side(self) -> Vector:
        """Return the owned entries of the right side."""

    @abstractmethod
    def errors(self, x: Vector) -> dict[str, float]:
        """Return the errors of a solution, by their stored names."""

    def build(self) -> None:
        self.ksp = self.solver()
        self._watched = Watched(self.ksp)

    def solve(self, b: Vector, x: Vector, monitor: Monitor | None = None) -> Outcome:
        return self.account(refine_with(self, b, x, self._watched.residual, self._watched, monitor))


class _Velocity(_Component):
    def solver(self) -> PETSc.KSP:
        self._augmented = Augmented(self.blocks)
        ksp = PETSc.KSP().create(self.system.comm)
        ksp.setOperators(self._augmented.matrix)
        self.set_velocity_solver(ksp)
        time_parts(ksp, "velocity_product", "velocity_pc")
        return ksp

    def right_side(self) -> Vector:
        system = self.system
        load, g = np.zeros(system.size), np.zeros(system.size)
        load[: system.n_u] = assemble_owned(compile_form(self.exact.velocity_load(self.lam)))
        g[: system.n_u] = system.constraints.values()
        # G = −B g carries the boundary values through the augmentation, so it is not projected.
        F, G = system.split(system.residual(load, g))
        self._augmented.augment(wrap(F, self.ksp), wrap(G, self.ksp))
        return F

    def solve(self, b: Vector, x: Vector, monitor: Monitor | None = None) -> Outcome:
        self.leave_to_find(self.system.constraints.values())
        correct = partial(self._watched, solve=partial(self.correct, self.ksp))
        return self.account(refine_with(self, b, x, self._watched.residual, correct, monitor))

    def errors(self, x: Vector) -> dict[str, float]:
        u = fem.Function(self.system.V)
        set_owned(u, x + self.system.constraints.values())
        return self.exact.errors(u)


class _Pressure(_Component):
    def action(self, inner: str) -> PETSc.Mat:
        return schur.consistent_operator(self.blocks, inner)

    def solver(self) -> PETSc.KSP:
        recipe = self.pc
        if "inner" not in recipe.arguments:
            raise InputError(f"pc={recipe.name} has no `inner`, which a pressure problem needs")
        self.notice(*recipe.notices)
        inner = recipe.arguments["inner"]
        operator, cycles = self.action(inner), schur.shifted_inverse(self.blocks, inner)
        return inverse.krylov("", "gmres", operator, cycles, self.rtol, self.blocks._solvers)

    def right_side(self) -> Vector:
        self._nodal = self.exact.nodal_pressure().x.array[: self.system.n_p].copy()
        size = self.system.norm(self._nodal)
        self.system.remove_mean(self._nodal)
        if self.system.norm(self._nodal) <= _CONSTANT * size:
            raise InputError(
                "exact.pressure is constant, so a pressure problem has nothing to find"
            )
        return multiply(self.ksp.getOperators()[0], self._nodal)

    def errors(self, x: Vector) -> dict[str, float]:
        self.system.remove_mean(x)
        error, size = fem.Function(self.system.Q), fem.Function(self.system.Q)
        set_owned(error, x - self._nodal)
        set_owned(size, self._nodal)
        forms = (compile_form(abs(each) * self.system.dx) for each in (error, size))
        norms = self.system.comm.allreduce(np.array([fem.assemble_scalar(each) for each in forms]))
        return {"pressure_l1_error": float(norms[0] / norms[1])}


class _LumpedPressure(_Pressure):
    def action(self, inner: str) -> PETSc.Mat:
        return schur.lumped_operator(self.blocks)


_KINDS: dict[str, type[_Velocity | _Pressure]] = {
    "velocity": _Velocity,
    "velocity_nonsolenoidal": _Velocity,
    "pressure_consistent": _Pressure,
    "pressure_lumped": _LumpedPressure,
}


def run_component(
    problem: str, mesh: Mesh, options: ComponentOptions, monitor: Monitor | None = None
) -> RunRecord:
    """Solve one of the four problems on a mesh. Collective.

    A solve that does not converge is returned as such. ``residual`` is that of the component's
    own system, and ``dofs`` its size.
    """
    chosen = choice.describe(problem, options.method_options)

    watch = Stopwatch(mesh.comm)
    V, Q = taylor_hood(mesh, options.element, options.nodes)
    mu, tau = options.mu, options.tau or default_tau(V)
    solenoidal = problem != "velocity_nonsolenoidal"
    exact = Manufactured(
        V, Q, mu, tau, options.wave_number, solenoidal=solenoidal, fields=options.fields
    )
    system = StokesSystem(V, Q, exact.bcs, Coefficients(mu, tau))
    component = _KINDS[problem](system, exact, options, chosen["lam"] or 0.0)
    component.set_up()
    b = component.right_side()
    component.account(Outcome(True, 0, []))  # the right side's inner solves are not the solve's
    setup_seconds = watch.lap()

    seconds, profiles = [], []
    for _ in range(max(options.repeats, 1)):
        x = np.zeros_like(b)
        watch.lap()
        with Profile() as profile:
            outcome = component.solve(b, x, monitor)
        seconds.append(watch.lap())
        profiles.append(profile)
        if not outcome.converged:
            break
    blocks, phases = profiles[np.argmin(seconds)].results(mesh.comm)

    message = (
        f"problem={problem} did not converge: residual {outcome.residual:.2e} after "
        f"{outcome.iterations} iterations, for rtol={options.rtol:g}; {outcome.reason}"
    )
    return RunRecord(
        status="converged" if outcome.converged else "unconverged",
        message=None if outcome.converged else message,
        problem=problem,
        **chosen,
        amg=component.amg,
        dofs=mesh.comm.allreduce(b.size),
        volume=system.volume,
        iterations=outcome.iterations,
        residual=outcome.residual,
        setup_seconds=setup_seconds,
        solve_seconds=min(seconds),
        repeat_seconds=tuple(seconds),
        blocks=blocks,
        phases=phases,
        errors=component.errors(x),
        residual_history=tuple(outcome.history),
        inner_iterations=outcome.inner_iterations,
        notices=(*component.notices, *outcome.notices, *exact.notices),
    )
