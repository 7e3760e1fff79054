"""The equations of a steady flow's small disturbances, M dx/dt + J x = 0."""

import math
from collections import ChainMap
from dataclasses import replace

import numpy as np
from petsc4py import PETSc

from stokes_gen._common.errors import ConvergenceError
from stokes_gen._common.ranks import largest
from stokes_gen._flow.measurements.instability import Drives
from stokes_gen._flow.physics.jacobian_solver import JacobianSolver
from stokes_gen._flow.physics.problem import Problem
from stokes_gen._flow.simulation import Simulation
from stokes_gen._nonlinear.newton import Progress
from stokes_gen._operator.coefficients import Coefficients
from stokes_gen._operator.spaces import Vector
from stokes_gen._operator.terms.mass import MASS
from stokes_gen._solver.complex import ComplexSolver
from stokes_gen._solver.coupled import CoupledSolver
from stokes_gen._solver.eigen.krylov_schur import Complexes
from stokes_gen._solver.flow_solver import FlowSolver
from stokes_gen._solver.last_resort import MOST_DOFS
from stokes_gen._solver.unpivoted import ManySolves

_SLACK = 100
"""A solve that rounding stops within this factor of its aim still serves. The modes' own residuals
are checked at the end."""


class FlowPencil:
    """A ``Pencil`` on all unknowns, passive scalars too. Construction and methods are collective.

    Args:
        state: The steady flow's, as its problem lays it out.
        progress: May stop the search before each solve.

    Attributes:
        unknowns: The layout of its vectors.
        jacobian: J + σM, after a ``shift``.
        drives: The flow's speed, and the rates at which things happen in it.
        spans: The range of each scalar.
        factorised: Whether it solves by sparse factors.
        linear: Solves with the block for velocity and pressure.
    """

    def __init__(self, flow: Simulation, state: Vector, progress: Progress | None = None) -> None:
        self.flow, equations, system, self._progress = flow, flow.equations, flow.system, progress
        self._problem = problem = Problem(equations) if flow.case.scalars else flow.problem
        self.comm, self.unknowns, self._circuits = (
            system.comm,
            problem.whole,
            equations.data.circuits,
        )
        now = problem.evaluate(state, equations.parameters())
        # Steady Stokes flow has no mass, but its disturbances follow the equations in time.
        self._now = replace(now, data=ChainMap({MASS: equations.rho}, now.data))  # type: ignore[arg-type]
        values, material = self.unknowns.scalar_rows(now.x), now.material
        coefficients = material.coefficients if material else Coefficients(flow.case.mu)
        self.drives = Drives(equations, now.x[: system.n_u], values, coefficients)
        self.rate = max(self.drives.rate, self._reaction_rate())

        spans = equations.scalars.spans(values)[0] if equations.scalars else np.zeros(0)
        self.spans = np.where(spans > 0, spans, 1.0)
        self.weights = np.zeros(self.unknowns.size)
        self.weights[: system.n_u] = 1 / self.drives.scale
        self.unknowns.scalar_rows(self.weights)[:] = 1 / self.spans[:, None]
        if self._circuits:
            pressures = self._circuits.per_speed + equations.rho * self.rate * system.length
            self.weights[self.unknowns.outlets] = 1 / (pressures * self.drives.scale)

        self.factorised, self.linear = _linear_solver(flow)
        self.exact = self.factorised and self.unknowns.size == system.size
        self.jacobian = problem.jacobian
        self._solver: CoupledSolver | ComplexSolver
        self._solver = JacobianSolver(problem, self.linear, self.factorised).coupled

    def random(self, generator: np.random.Generator) -> Vector:
        weights = self.weights[: self.unknowns.size]
        x = generator.normal(size=weights.size) / np.where(weights, weights, np.inf)
        x[self.unknowns.outlets] = 0  # All ranks must agree on these.
        return self.unknowns.free(x)

    def shift(self, pole: float) -> None:
        problem, now, self._pole = self._problem, self._now, pole
        parameters = now.parameters
        if self._circuits:
            parameters = replace(parameters, outlets=self._circuits.steady_law(pole))
        now = replace(now, parameters=parameters)
        problem.linearise(now, problem.linearisation(now, pole))
        # A disturbance's rows count as those of a time step of a flow that is not at rest.
        norm = problem.norm(replace(now, parameters=replace(parameters, rate=pole)))
        system, inertia = problem.system, problem.equations.rho * pole
        norm.scales[0] = self.drives.scale * math.sqrt(inertia * system.volume)
        if scalars := problem.equations.scalars:  # Nor is a scalar that is zero without a range.
            norm.scales[1:] = self.spans * np.sqrt(pole * scalars.integrals(0.0)[1])
        self.row_weights = norm.weights()

    def apply(self, x: Vector) -> Vector:
        return self.unknowns.free_rows(self.jacobian.apply(x))

    def mass(self, x: Vector) -> Vector:
        rows, outlets = self.jacobian.mass(x), self.unknowns.outlets
        if self._circuits:
            rows[outlets] = self._circuits.mass(self._pole, x, x[outlets])
        return rows

    def solve(self, r: Vector, reduction: float) -> Vector:
        if self._progress:
            self._progress("", 0.0)
        x, outcome = self._solver.solve(r, lambda: self.row_weights, reduction)
        if not (outcome.converged or outcome.history[-1] <= _SLACK * reduction):
            raise ConvergenceError(
                f"a solve with the shift {self._pole:.3g} left the residual "
                f"{outcome.history[-1]:.1e} after {outcome.iterations} iterations: {outcome.reason}"
            )
        return x

    def mode(self, vector: Complexes) -> tuple[Complexes, int]:
        """Return the whole fields that an eigenvector stands for, and their wavenumber."""
        system, x = self.flow.system, vector.astype(complex)
        if system.geometry.wavenumber:
            x[2 : system.n_u : 3] *= -1j
        else:
            for part in (x.real, x.imag):
                part[system.n_u : system.size] += self._hydrostatic_pressure(part)
        return x, system.geometry.wavenumber

    def _reaction_rate(self) -> float:
        """Return the greatest at which a scalar's source amplifies that scalar."""
        scalars, data, rate = self.flow.equations.scalars, self._now.data, 0.0
        for k, (name, each) in enumerate(self.flow.case.scalars.items()):
            if scalars and each.source and name in each.source.variables:
                slopes = data[f"source {k}", scalars.fields[k].name]
                capacity = scalars.coefficient(f"capacity {k}", data, 1.0)
                rate = max(rate, float(np.max(slopes / capacity, initial=0)))
        return largest(self.comm, rate)

    def _hydrostatic_pressure(self, x: Vector) -> Vector | float:
        """Return the part of a disturbance's pressure that its vector lacks."""
        equations, rows = self._problem.equations, self.unknowns.scalar_rows
        if not (equations.hydrostatic and equations.scalars and equations.buoyant):
            return 0.0
        slopes = equations.scalars.buoyancy_slopes(0.0, rows(self._now.x))
        change = self.unknowns.by_field(x)
        force = np.ravel(sum(each * change[field][:, None] for field, each in slopes.items()))
        return equations.hydrostatic.pressure(equations.hydrostatic.fit(force))


def _linear_solver(flow: Simulation) -> tuple[bool, FlowSolver]:
    """Return whether to factorise, and the solver. In 2D, one set of factors serves many solves."""
    system, options = flow.system, flow.options
    plane = system.mesh.topology.dim == 2 and system.dofs <= MOST_DOFS[2]
    if options.method == "fast" and plane and PETSc.Sys.hasExternalPackage("mumps"):
        return True, ManySolves(flow.equations.operator, flow.rtol, options.max_iterations)
    return options.method == "direct", flow.linear
