"""The preconditioner of an Oseen operator: a coarse correction, then smoothing steps."""

import numpy as np

from stokes_gen._operator.kernels.library import Step, Steps, run
from stokes_gen._operator.matrix_free.operator import Array
from stokes_gen._operator.oseen import OseenOperator
from stokes_gen._solver.cycle import cycle
from stokes_gen._solver.factorisation import Factorisation
from stokes_gen._solver.krylov import Preconditioner
from stokes_gen._solver.method import LinearOperator
from stokes_gen._solver.oseen.coarse_level import CoarseLevel
from stokes_gen._solver.oseen.layers import Layers
from stokes_gen._solver.oseen.relaxation import Relaxation

CYCLE = 80
"""The first length of a Krylov cycle. Under convection, an early restart loses much."""

_CONVECTIVE = 0.05
"""The sweep along the streamlines pays if convection outweighs viscosity at this share of nodes."""

_DAMPED = "the iteration was slow on stretched cells, so their factors are damped more"
_RELAXED = "the iteration was slow in cells that convection rules, so it is damped more there"


class TwoLevel(Preconditioner):
    """The finest level of a cycle, above those of a ``CoarseLevel``. docs/method.md has more.

    Args:
        coarse: One that exists already, in single precision.
    """

    patience, visits = CYCLE, 1

    def __init__(self, operator: OseenOperator, coarse: CoarseLevel | None = None) -> None:
        self._operator, self.coarse = operator, coarse or CoarseLevel(operator)
        self._v, self._sturdy = np.zeros(0, bool), False
        self._own: list[str] = []
        self._factorisation = Factorisation(operator.system.comm, "the stretched cells", self._own)

    def build(self) -> None:
        operator, system = self._operator, self._operator.system
        if self._v.dtype != self.dtype:
            if self.coarse.matrix.values.dtype != self.dtype:
                self.coarse = CoarseLevel(operator, self.dtype)
            self._relaxation = Relaxation(operator, self.dtype, self.coarse.embedding)
            self.weights, zeros = (
                self._relaxation.weights,
                system.operator(self.dtype).kernels.zeros,
            )
            self._v, self._z, self._w = (zeros(system.layout.size) for _ in range(3))
            self._layers: Layers | None = None
        self._smoother = self._renewed_layers()
        self._spared = self._smoother.rows if self._smoother else np.zeros(0, int)
        self._relaxation.renew(self._spared)
        self.coarse.build()
        self._relaxes = not (self._smoother and self._smoother.everywhere)
        self._carries = self._relaxes and (
            system.layout.stretched or self._relaxation.convective > _CONVECTIVE
        )
        if self._carries:
            self.coarse.transport.renew()
        self.notices = [*self._own, *self.coarse.notices]
        self.amg = "none" if self.coarse.solver.exact else "gamg"
        self._steps = cycle([self, *self.coarse.solver.levels])
        self._expansion: Steps = []

    def strengthen(self) -> str:
        notices = []
        if self._smoother and not self._sturdy:
            self._sturdy, notices = True, [_DAMPED]
        cubic = self._operator.system.degree == 3  # It relaxes twice, which can amplify an error.
        if cubic and self._relaxes and self._relaxation.convective > _CONVECTIVE:
            notices += [_RELAXED] * self._relaxation.damp()
        return "; ".join(filter(None, [*notices, self.coarse.strengthen()]))

    def _renewed_layers(self) -> Layers | None:
        operator = self._operator
        if operator.geostrophic:  # Only these factors couple the components as that force does.
            chosen = np.ones(operator.system.sizes.volumes.size, bool)
        elif operator.switches:
            chosen = np.any([operator.at.data[key] > 0 for key in operator.switches], axis=0)
        else:
            return None
        if not (self._layers and self._layers.covers(chosen)):
            self._layers = Layers(operator, self.dtype, chosen)
        self._factorisation.check(self._layers.renew(self._sturdy))
        return self._layers

    def descend(self, first: bool) -> Steps:
        embedding, b = self.coarse.embedding, self.coarse.solver.levels[0].b
        return [Step("restriction", lambda: np.copyto(b, embedding.restrict(self._v)))]

    def ascend(self, first: bool) -> Steps:
        v, z, system, coarse = self._v, self._z, self._operator.system, self.coarse
        embedding, x = coarse.embedding, coarse.solver.levels[0].x
        prolong = Step("prolongation", lambda: np.copyto(z, embedding.prolong(x)))
        slip = system.operator(self.dtype).slip(z)
        relax, sweeps = self._relaxes * (system.degree - 1) * self._relaxation.relax(v, z), []
        if self._carries:
            residual, r = self._relaxation.residual(v, z)
            transport = Step("transport", lambda: coarse.transport.add(r, z, self._spared))
            sweeps += [*residual, transport, *slip]
        if layers := self._smoother:
            residual, r = self._relaxation.residual(v, z)
            sweeps += [*residual, Step("layers", lambda: layers.add(r, z)), *slip]
        return [prolong, *slip, *relax, *sweeps, *relax]

    def apply(self, v: Array, z: Array) -> Steps:
        if v is self._v:
            return self._steps
        return [_copy(self._v, v), *self._steps, _copy(z, self._z)]

    def expand(self, operator: LinearOperator, v: Array, z: Array, w: Array) -> Steps:
        """Binding the steps costs more than copying, so all Krylov vectors share one set."""
        steps = self._expansion or super().expand(operator, self._v, self._z, self._w)
        self._expansion, whole = steps, Step("two levels", lambda: run(steps))
        return [_copy(self._v, v), whole, _copy(z, self._z), _copy(w, self._w)]


def _copy(out: Array, values: Array) -> Step:
    return Step("copy", lambda: np.copyto(out, values))
