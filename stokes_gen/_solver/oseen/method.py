"""``method=fast`` for an Oseen system, and the same outer iteration around another method."""

import math

import numpy as np

from stokes_gen._operator.kernels.library import Step, Steps, run
from stokes_gen._operator.matrix_free.operator import STORE, Array, Update
from stokes_gen._operator.oseen import OseenSystem
from stokes_gen._operator.spaces import Vector
from stokes_gen._solver.fast.krylov import Equations, Refinement
from stokes_gen._solver.fast.method import Fast
from stokes_gen._solver.method import Method, Monitor, Outcome
from stokes_gen._solver.oseen.cycle import CoarseSolver
from stokes_gen._solver.oseen.embedding import Embedding
from stokes_gen._solver.oseen.equal_order import EqualOrder
from stokes_gen._solver.oseen.relaxation import Relaxation
from stokes_gen._solver.oseen.transport import Transport
from stokes_gen._solver.petsc.garbage import free_dropped

_CYCLE = 80
"""The first length of a Krylov cycle. Under convection, an early restart loses much."""

_WINDY = 0.05
"""The sweep along the wind pays if convection outweighs viscosity at this share of the nodes."""

_MOVED = 0.1
"""A preconditioner serves until ρw, or a field of coefficients somewhere, has changed so much."""


class TwoLevel(Fast):
    """Flexible GMRES around a coarse correction and some smoothing steps; see docs/method.md.

    The preconditioner is built when a solve first needs it, and is kept while it serves.

    Attributes:
        embedding: The coarse space.
        problem: The coarse forms.
        coarse: Their solver.
        renewals: How often the preconditioner has been built.
    """

    system: OseenSystem
    amg = "none"

    def __init__(self, system: OseenSystem, rtol: float, max_iterations: int) -> None:
        super().__init__(system, rtol, max_iterations)
        self.embedding, self.renewals, self._sturdy = Embedding(system), 0, False
        self._plain_too = not system.newton

    def set_up(self) -> None:
        """Do the work that does not depend on the wind."""
        system = self.system
        free_dropped(system.mesh)
        self._operator = operator = system.oseen_operator(self._dtype)
        self._relaxation = Relaxation(system, operator, self.embedding)
        self._transport = Transport(system) if system.layout.stretched else None
        drags = (
            self._transport.wall_drags() if self._transport else np.zeros(system.sizes.volumes.size)
        )
        kernels = operator.kernels.extension("blocks.c", "equal_order.c")
        self.problem = EqualOrder(system, self.embedding, kernels, drags)
        self.coarse = CoarseSolver(self.problem.matrix, system.floating, self._sturdy)
        self.amg = "none" if self.coarse.exact else "gamg"
        self._v, self._z = (operator.kernels.zeros(system.layout.size) for _ in "vz")
        weights, residual = self._relaxation.weights, system.oseen_operator().residual
        equations = Equations(operator.kernels, weights, self._expand, residual(weights))
        self.refinement = Refinement(system.comm, equations, _CYCLE)
        self.refinement.plain, self._built_for = self._plain_too, system.coefficients
        self._left, self._w = np.empty(system.size), operator.kernels.zeros(system.layout.size)
        self._product = operator.product(
            self._z, Update(STORE, weights, self._v, self._w, a=-1, b=1)
        )
        self.adapt()

    def adapt(self) -> None:
        """Have the next solve build the preconditioner again."""
        self._carried: Vector | None = None

    def follow_wind(self) -> None:
        """Leave it to the next solve, which sees how far the wind has moved."""

    def renew_coarse(self) -> None:
        """Build the coarse level alone, for the present wind."""
        self.problem.assemble()
        self.coarse.renew()

    def fortify(self) -> bool:
        """Factorise more of the coarse level, whose cycle may have failed; say if it could."""
        if self._sturdy or self.coarse.exact:
            return False
        self._sturdy, self.coarse = (
            True,
            CoarseSolver(self.problem.matrix, self.system.floating, True),
        )
        self.notices.append(
            "multigrid was slow on the coarse level, so more of that level is factorised"
        )
        self.adapt()
        return True

    def _refine(self, b: Vector, x: Vector, limit: int, monitor: Monitor | None) -> Outcome:
        system, last = self.system, self._carried
        carried = system.density * system.wind[: system.n_u]
        if (
            last is None
            or self._fields_moved()
            or system.norm(carried - last) > _MOVED * system.norm(carried)
        ):
            if self._transport and system.layout.stretched and self._fields_moved():
                self.problem.drags[:] = self._transport.wall_drags()
            self._carried, self.renewals = carried, self.renewals + 1
            self._built_for = system.coefficients
            self._relaxation.renew()
            self._steps = self._renewed()
        if limit <= _CYCLE or self._sturdy or self.coarse.exact:
            return super()._refine(b, x, limit, monitor)
        first = super()._refine(b, x, _CYCLE, monitor)
        if first.converged or first.iterations < _CYCLE:
            return first
        if not first.history[-1] < first.history[0] / 10:
            self.fortify()
        return self._resume(first, b, x, limit, monitor)

    def _fields_moved(self) -> bool:
        now = self.system.coefficients
        return bool(now.fields) and now.distance(self._built_for, self.system.comm) > 1 + _MOVED

    def _renewed(self) -> Steps:
        """Build the preconditioner, and return its steps from ``_v`` to ``_z``."""
        v, z, embedding, coarse = self._v, self._z, self.embedding, self.coarse
        self.renew_coarse()

        def correct() -> None:
            z[:] = embedding.prolong(embedding.project(coarse.apply(embedding.restrict(v))))

        slip, system = self._operator.stokes.slip(z), self.system
        relax, carry = (system.degree - 1) * self._relaxation.relax(v, z), []
        if system.layout.stretched or self._relaxation.windy > _WINDY:
            transport = self._transport = self._transport or Transport(system)
            transport.renew()
            residual, r = self._relaxation.residual(v, z)
            carry = [*residual, Step("transport", lambda: transport.add(r, z)), *slip]
        return [Step("coarse correction", correct), *slip, *relax, *carry, *relax]

    def _expand(self, v: Array, z: Array, w: Array) -> Steps:
        def expand() -> None:
            self._v[:] = v
            run(self._steps + self._product)
            z[:], w[:] = self._z, self._w

        return [Step("two levels", expand)]


class Borrowing(TwoLevel):
    """The same iteration, preconditioned by another method.

    One that factorises takes the Oseen system itself. Any other solves a Stokes problem, whose mass
    term stands in for the convection, unless it is that of a step ``in_time``.
    """

    _dtype = np.float64

    def __init__(
        self, system: OseenSystem, max_iterations: int, other: Method, in_time: bool = False
    ) -> None:
        super().__init__(system, other.rtol, max_iterations)
        self._other, self._in_time = other, in_time
        self.notices += other.notices

    def set_up(self) -> None:
        super().set_up()
        self.amg = self._other.amg

    def _renewed(self) -> Steps:
        system, other, layout = self.system, self._other, self.system.layout
        if other.system is system:
            other.set_up()
        elif self._in_time:
            other.adapt()
        else:
            w = system.density * system.wind[: system.n_u]
            momentum = math.sqrt(system.comm.allreduce(w @ system.mass(w)) / system.volume)
            crossing = system.volume ** (1 / system.dim) / momentum if momentum else math.inf
            other.update(system.coefficients.changed(tau=crossing / 10))

        def borrow() -> None:
            layout.pack(other.approximate(layout.unpack(self._v)), self._z)

        return [Step("another method", borrow)]
