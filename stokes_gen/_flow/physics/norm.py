"""The norm of a flow's residual. It has no units, so that one tolerance suits every case.

Each row is weighted by about 1/√diag J. The flow's rows, with the outlets', count relative to what
drives the flow: the boundary values, the loads, and the momentum that it has. Each scalar's count
relative to its range.
"""

import math
from typing import NamedTuple

import numpy as np

from stokes_gen._common.ranks import total
from stokes_gen._flow.physics.equations import Equations
from stokes_gen._nonlinear.problem import Iterate
from stokes_gen._operator.coefficients import Coefficients
from stokes_gen._operator.forms.term import Data
from stokes_gen._operator.jacobian import Unknowns
from stokes_gen._operator.spaces import Vector
from stokes_gen._operator.terms.body_force import WHOLE_FORCE
from stokes_gen._operator.terms.frame import relative_nodes
from stokes_gen._solver import round_off

_CROSSINGS = 10
"""A steady flow's convection is weighted like a time step of which so many cross the domain."""

_OF_WEIGHT = 1e-4
"""Buoyancy is a small difference of two whole weights, so this share of those counts as a load."""


class _Block(NamedTuple):
    """Some rows, their weights, and the size of their right side."""

    rows: slice
    weights: Vector
    scale: float


class FlowNorm:
    """The norm at one iterate. All methods are collective.

    Attributes:
        size: That of the iterate's own residual.
        scales: The size of each block's right side.
    """

    def __init__(self, scales: "Scales", blocks: list[_Block], r: Vector, noise: float) -> None:
        self._of, self._blocks, self._noise = scales, blocks, noise
        left = self._squares(r)
        self.scales = np.sqrt(np.maximum([each.scale**2 for each in blocks], left))
        self.scales[self.scales == 0] = 1
        self.size = math.sqrt((left / self.scales**2).sum())

    def __call__(self, r: Vector) -> float:
        return math.sqrt((self._squares(r) / self.scales**2).sum())

    def weights(self) -> Vector:
        """Return what multiplies each row."""
        pairs = zip(self._blocks, self.scales, strict=True)
        return np.concatenate([each.weights / scale for each, scale in pairs])

    def dual_weights(self) -> Vector:
        """Return those for the transposed equations, whose rows belong to the unknowns."""
        pairs = zip(self._blocks, self.scales, strict=True)
        weights = np.concatenate([each.weights * scale for each, scale in pairs])
        outlets = self._of.unknowns.outlets  # These rows are pressures themselves.
        weights[outlets] = self.scales[0] ** 2 / weights[outlets]
        return weights

    def above_floor(self, now: Iterate, rtol: float) -> float:
        system, unknowns, sizes = self._of.system, self._of.unknowns, []
        x = now.x[: unknowns.size] if unknowns.has_flow else now.x[-unknowns.size :]
        for k, ((rows, weights, _), scale) in enumerate(
            zip(self._blocks, self.scales, strict=True)
        ):
            r, summed = weights * now.r[rows] / scale, x[rows] / weights / scale
            parts = [(r, summed)]
            if unknowns.has_flow and not k:  # An outlet's pressure is its own row's largest term.
                summed[system.size :] = (x[rows] * weights)[system.size :] / scale
                continuity = slice(system.n_u, system.size)
                parts = [(np.delete(r, continuity), summed), (r[continuity], summed[: system.n_u])]
            left, terms = (
                [system.norm(each) for each in side] for side in zip(*parts, strict=True)
            )
            terms[0] += self._noise / scale * (unknowns.has_flow and not k)
            sizes.append(0 if round_off.at_floor(left, terms, rtol) else math.hypot(*left))
        return math.hypot(*sizes)

    def _squares(self, r: Vector) -> Vector:
        weighted = (each.weights * r[each.rows] for each in self._blocks)
        return total(self._of.system.comm, [each @ each for each in weighted])


class Scales:
    """Makes the norm at each iterate. All methods are collective."""

    def __init__(self, equations: Equations, whole: Unknowns, unknowns: Unknowns) -> None:
        self._equations, self.system, self._whole = equations, equations.system, whole
        self.unknowns = unknowns
        self._known: tuple[Coefficients, Vector, float] | None = None

    def norm(
        self, now: Iterate, data: Data, steady: Coefficients, earlier: FlowNorm | None
    ) -> FlowNorm:
        """Return the norm at an iterate, given its data and its coefficients."""
        system, unknowns, scalars = self.system, self.unknowns, self._equations.scalars
        u, rate, length = now.x[: system.n_u], now.parameters.rate, system.length
        speed, blocks, noise = system.speed(u), [], 0.0
        if unknowns.has_flow:
            block, noise = self._flow(now, data, steady, speed, earlier)
            blocks.append(block)
        if scalars and unknowns.scalar_fields:
            values, count = self._whole.scalar_rows(now.x), scalars.free.shape[1]
            scales = scalars.row_scales(
                data, relative_nodes(u, data), values, rate + speed / length
            )
            for k, (diagonal, scale) in enumerate(scales):
                rows = slice(start := unknowns.scalars.start + k * count, start + count)
                blocks.append(_Block(rows, diagonal**-0.5, scale))
        return FlowNorm(self, blocks, now.r, noise)

    def _flow(
        self,
        now: Iterate,
        data: Data,
        steady: Coefficients,
        speed: float,
        earlier: FlowNorm | None,
    ) -> tuple[_Block, float]:
        """Return the flow's block, and the size of terms that cancel outside its unknowns."""
        equations, system, parameters = self._equations, self.system, now.parameters
        crossing = _CROSSINGS * equations.convective * speed / system.length
        inertia = equations.rho * (parameters.rate or crossing)
        weights, mu = self._weights(steady.changed(tau=1 / inertia if inertia else math.inf))
        on_u, fixed = weights[: system.n_u], system.constraints.fixed_rows
        drives = [now.x[fixed] / weights[fixed]]
        if (force := data[WHOLE_FORCE]) is not None:
            drives.append(on_u * system.sizes.entry_volumes * force)
        load = parameters.loads.surface
        if law := parameters.outlets:
            load = load - law.border.load(now.x[self._whole.outlets])
            # Behind a large resistance the outlet's equation acts like one for its outflow.
            compliances = total(system.comm, law.border.weights**2 @ on_u**2)
            own = np.sqrt(compliances / system.comm.size) / (1 + law.impedance * compliances)
            weights = np.concatenate([weights, own])
        drives += [] if load is None else [on_u * load]
        driven, noise = total(system.comm, sum(each @ each for each in drives))[0], 0.0
        if equations.buoyant:
            weight = float(np.linalg.norm(parameters.loads.reference[1:]))
            noise = weight * system.norm(on_u * system.sizes.entry_volumes)
        momentum = (inertia + mu / system.length**2) * speed**2 * system.volume
        scale = math.sqrt(driven + momentum + (_OF_WEIGHT * noise) ** 2)
        if earlier and not (driven or parameters.rate):  # Only the first guess has moved the fluid.
            scale = float(earlier.scales[0])
        return _Block(slice(0, weights.size), weights, scale), noise

    def _weights(self, coefficients: Coefficients) -> tuple[Vector, float]:
        """Return the weights of the system's rows, and the least viscosity."""
        if not (self._known and self._known[0] == coefficients):
            least = coefficients.least_viscosity(self.system.comm)
            self._known = coefficients, self.system.row_weights(coefficients), least
        return self._known[1:]
