"""Ã⁻¹: a coarse correction in P1, then Chebyshev smoothing on the true A."""

import numpy as np
from mpi4py import MPI

from stokes_gen._operator.kernels.library import Step, Steps
from stokes_gen._operator.matrix_free.halo import entries_of
from stokes_gen._operator.matrix_free.operator import (
    RELAX,
    START,
    STORE,
    Array,
    Blocks,
    Operator,
    Update,
    projection,
)
from stokes_gen._operator.system import StokesSystem
from stokes_gen._solver.cycle import Level, cycle
from stokes_gen._solver.fast import chebyshev, tuning
from stokes_gen._solver.fast.coarse_velocity import coarse_cycle
from stokes_gen._solver.fast.linear import LinearLevel
from stokes_gen._solver.fgmres import Equations
from stokes_gen._solver.profile import LEAVING, entering
from stokes_gen._solver.rebuild import Drift

_STEPS_FOR_LARGEST, _STEPS_FOR_LEAST = 10, 30
"""Arnoldi's method finds the least eigenvalue far more slowly than the largest."""

_MASSLESS = 400
"""If μτ diag E / diag M_V is everywhere above this, the smoother leaves the mass term out. That
changes its result by a twentieth at most, in the energy norm."""


class VelocityCycle:
    """A ``VelocityPart``: one multigrid cycle for Π A Π. Construction is collective.

    Attributes:
        tuning: The polynomials and factors that suit the system.
        stiffness: The largest μτ diag E / diag M_V at its set-up.
    """

    visits = 1

    def __init__(self, system: StokesSystem, operator: Operator, linear: LinearLevel) -> None:
        self._system, self._operator = system, operator
        layout, comm, constraints = system.layout, system.comm, system.constraints
        self._fixed = layout.places(constraints.fixed_rows)
        self.weights = operator.kernels.zeros(layout.size)
        inertial, stiff = self._diagonals()
        self._weigh(Drift(), 1, inertial + stiff)
        with np.errstate(divide="ignore"):
            ratios = stiff[:, 0] / inertial[:, 0]
        self.tuning = tuning.choose(system, ratios, linear)
        self.stiffness = float(comm.allreduce(ratios.max(initial=0), MPI.MAX))
        massless = comm.allreduce(ratios.min(initial=np.inf), MPI.MIN) > _MASSLESS
        self._smoothed: Blocks = "E" if massless else "A"
        del inertial, stiff, ratios
        viscous = self.tuning.viscous
        self._coarse = coarse_cycle(system, operator.kernels, linear) if viscous else None
        self._lines = None
        if viscous and comm.allreduce(layout.close_pairs.size):
            from stokes_gen._solver.fast.lines import Lines  # SciPy's solvers are slow to import

            self._lines = Lines(system, operator)
        partly = constraints.partly_free
        self._project = projection(
            operator.kernels, layout.u_number[partly], constraints.projectors(partly)
        )
        self.load = operator.kernels.zeros(layout.size)
        polynomial, largest = self.tuning.velocity, self._spectrum()[1]
        if viscous and layout.anisotropic:
            least = self._spectrum(with_coarse=True)[0]
            polynomial = tuning.for_spectrum(polynomial, least, largest)
        if self._lines:  # A free step would know nothing of the lines.
            polynomial = polynomial._replace(free=polynomial.free * (not layout.stretched))
        self._free_step, self._omegas = (
            not viscous or polynomial.free > 0,
            polynomial.weights(largest),
        )

    def follow(self, drift: Drift, slowing: float = 1) -> None:
        self._weigh(drift, slowing, np.add(*self._diagonals()))

    def _weigh(self, drift: Drift, slowing: float, diagonal: Array) -> None:
        # Too large a coarse correction does more harm than too small a one.
        self._scale, self._coarse_factor = drift.scale, min(1 / slowing, 1) / drift.scale
        width = self._system.layout.width
        for i, component in enumerate(diagonal.T):
            np.divide(1, component, out=self.weights[i : component.size * width : width])
        self.weights[self._fixed] = 0

    def apply(self, v: Array, z: Array, *, pushed: bool = False) -> Steps:
        self._visit = v, z, pushed
        levels: list[Level] = [self, self._coarse] if self._coarse else [self]
        steps = cycle(levels)
        del self._visit  # or it would keep the vectors alive
        return steps

    def descend(self, first: bool) -> Steps:
        (v, z, pushed), operator = self._visit, self._operator
        update = Update(STORE, self.weights, v, self.load)
        if self._free_step:  # a Jacobi step from zero needs no product
            update = update._replace(kind=START, omega=self._omegas[0], guess=z)
        if pushed:
            steps = operator.product("-B^T", z, update)
        else:
            steps = operator.finish(update, 0, self._system.layout.offset)
        if self._coarse:
            steps += [entering("velocity_coarse"), *self._coarse.enter(self.load)]
        return steps

    def ascend(self, first: bool) -> Steps:
        z, steps = self._visit[1], []
        if self._coarse:
            started = [(1.0, z)] if self._free_step else []
            steps = self._coarse.deliver(z, self._coarse_factor, *started) + self._project(z)
            steps.append(LEAVING)
        for omega in self._omegas[self._free_step :]:
            steps += self._relax(omega, self.load, z, z)
        return steps

    def equations(self) -> Equations:
        """Return Π A u = b with this preconditioner."""
        operator, weights = self._operator, self.weights[: self._system.layout.offset]

        def expand(v: Array, z: Array, w: Array) -> Steps:
            shifted = Update(STORE, weights, v, w, a=-1, b=1)
            return self.apply(v, z) + operator.product("A", z, shifted)

        residual = self._system.operator().residual("A", weights)
        return Equations(operator.kernels, weights, expand, residual)

    def unit_load(self, force: Array, out: Array) -> Steps:
        """Return the steps for out = Π M_V f, where f is uniform. They spoil ``load``."""
        operator, layout = self._operator, self._system.layout
        nodes = self.load[: layout.offset].reshape(-1, layout.width)

        def spread() -> None:
            for i, component in enumerate(force):
                nodes[: layout.u_halo.size, i] = component

        update = Update(STORE, self.weights, self.load, out, a=0, b=1)
        steps = [Step("unit force", spread), *operator.mass(self.load)]
        return steps + operator.finish(update, 0, layout.offset)

    def _diagonals(self) -> list[Array]:
        """Return the parts of diag A without derivatives and with them."""
        system = self._system
        parts = system.diagonals.parts(system.coefficients)
        slipping = system.layout.u_number[system.constraints.slip.nodes]
        for part in parts:  # One weight for a slipping node commutes with Π.
            part[slipping] = part[slipping].mean(axis=1, keepdims=True)
        return parts

    def _relax(self, omega: float, r: Array, x: Array, out: Array) -> Steps:
        """Return the steps for out += ω D⁻¹(r − A x), with D the diagonal or the lines' blocks."""
        lines = self._lines.relax(omega / self._scale, r, out) if self._lines else None
        update = Update(RELAX, self.weights, r, out, omega=omega)
        return self._operator.product(self._smoothed, x, update, lines, rough=True)

    def _spectrum(self, with_coarse: bool = False) -> tuple[float, float]:
        """Estimate the extreme eigenvalues of the smoother, or of it plus the coarse cycle.

        The least of that sum is the lowest that the polynomial must reach without the cycle's help.
        """
        operator, layout = self._operator, self._system.layout
        size = layout.offset
        weights, zero = self.weights[:size], operator.kernels.zeros(size)
        slipping = entries_of(layout.u_number[self._system.constraints.slip.nodes], layout.width)

        def product(x: Array, out: Array) -> Steps:
            whole, steps = x[slipping], operator.slip(x) + self._relax(-1, zero, x, out)
            if with_coarse and self._coarse:
                steps += operator.product("A", x, Update(STORE, weights, zero, self.load, a=0, b=1))
                steps += self._coarse.apply(self.load, out, 1, (1, out)) + self._project(out)

            def restore() -> None:
                # A slip wall's normals would have the eigenvalue 0, which no polynomial can reach
                # or needs to, so they get 1, as a node alone has.
                out[slipping] += whole - x[slipping]
                x[slipping] = whole

            return [*steps, Step("constraints", restore)]

        diagonal = np.divide(1, weights, out=np.zeros_like(weights), where=weights > 0)
        count = _STEPS_FOR_LEAST if with_coarse else _STEPS_FOR_LARGEST
        symmetric = self._system.symmetric and not (with_coarse or self._lines)
        return chebyshev.spectrum(
            operator.kernels, layout.comm, product, diagonal, count, symmetric
        )
