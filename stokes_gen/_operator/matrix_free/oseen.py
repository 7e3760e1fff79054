"""Products with the Stokes operator plus a wind's convection, all in one pass over the cells."""

from collections.abc import Callable
from typing import Any

import numpy as np

from stokes_gen._operator.coefficients import Coefficients
from stokes_gen._operator.kernels.library import Step, Steps, aligned, run
from stokes_gen._operator.kernels.tables import Rule, second_derivatives, tabulate
from stokes_gen._operator.matrix_free.batches import by_lane, tabulated
from stokes_gen._operator.matrix_free.geometry import bends
from stokes_gen._operator.matrix_free.halo import entries_of
from stokes_gen._operator.matrix_free.operator import STORE, Array, Operator, Update

type Blocks = tuple[Array, Array]
"""Some owned velocity nodes, each once, and a d × d matrix for each."""


class OseenOperator:
    """That operator in one precision, on the cells of a Stokes operator. Calls are collective.

    Args:
        stokes: The Stokes operator, whose ``y`` takes the products.
        newton: Whether it is the derivative of the nonlinear terms at the wind.
        streamline: Whether those include the streamline terms.
        force: The owned nodal values of the force, which only those terms need.
    """

    def __init__(
        self, stokes: Operator, newton: bool, streamline: bool, force: Array | None
    ) -> None:
        self.stokes, self.layout = stokes, stokes.layout
        self.kernels = stokes.kernels.extension("oseen.c", *["../terms/streamline.c"] * streamline)
        self._wind = self.kernels.zeros(self.layout.size)
        self._weights, self._streamline = self.kernels.struct("Oseen", reaction=newton), None
        self._blocks: Blocks | None = None
        if streamline:
            nodal = None if force is None else self._with_ghosts(force, None)
            self._streamline = self.kernels.struct("Streamline", derivative=newton, force=nodal)

    def weigh(self, coefficients: Coefficients, density: float) -> None:
        """Give the terms their weights, also in the steps that are already bound."""
        self._weights.inertia = 1 / coefficients.tau
        for each in filter(None, (self._weights, self._streamline)):
            each.viscosity, each.density = coefficients.mu, density

    def linearise(self, newton: bool, neutral: float) -> None:
        """Choose the convection's form, likewise."""
        self._weights.reaction, self._weights.neutral = newton, neutral

    def set_wind(self, wind: Array, blocks: Blocks | None) -> None:
        """Take a vector of the system as the wind, and nodal blocks that are added to A."""
        self._with_ghosts(wind, self._wind)
        self._blocks = None
        if blocks is not None and blocks[0].size:
            rows = entries_of(self.layout.u_number[blocks[0]], self.layout.width, self.layout.dim)
            self._blocks = rows.reshape(-1, self.layout.dim), blocks[1].astype(self.kernels.dtype)

    def product(self, x: Array, update: Update | None = None, degree: int = 0) -> Steps:
        """Return the steps that add the product with x to ``y`` and, given an update, consume it.

        Args:
            degree: Of the quadrature on straight cells; by default it is exact.
        """
        layout, kernels, stokes = self.layout, self.kernels, self.stokes
        rule = layout.reference.rule(degree or 3 * layout.reference.velocity.degree - 1)
        vectors, y = (layout.offset, self._wind, x, stokes.y), stokes.y
        steps = self._exchange(x) + stokes.further_terms(x)
        steps.append(Step("backflow", lambda: self._add_blocks(x)))
        for cells, its in ((stokes.straight, rule), (stokes.curved, layout.rule)):
            if cells.batches:
                where = cells, tabulated(kernels, its)
                steps.append(
                    Step("Oseen", kernels.bind("sweep_oseen", *where, self._weights, *vectors))
                )
                if self._streamline:
                    more = self._curvature(its, cells is stokes.curved), self._streamline
                    steps.append(
                        Step(
                            "streamline", kernels.bind("sweep_streamline", *where, *more, *vectors)
                        )
                    )
        steps += layout.u_halo.reverse(y, layout.width) + layout.p_halo.reverse(
            y[layout.offset :], 1
        )
        return steps + (stokes.finish(update, 0, layout.size) if update else [])

    def residual(self, weights: Array) -> Callable[[Array, Array, Array], Steps]:
        """Return a function of b, x and r for the steps r = b − K x, on rows that have a weight."""
        rows = aligned(weights != 0, self.kernels.dtype)
        return lambda b, x, r: self.stokes.slip(x) + self.product(x, Update(STORE, rows, b, r))

    def _exchange(self, x: Array) -> Steps:
        layout = self.layout
        return layout.u_halo.forward(x, layout.width) + layout.p_halo.forward(x[layout.offset :], 1)

    def _with_ghosts(self, owned: Array, out: Array | None) -> Array:
        out = self.layout.pack(owned, self.kernels.zeros(self.layout.size) if out is None else out)
        run(self._exchange(out))
        return out

    def _add_blocks(self, x: Array) -> None:
        if self._blocks:
            rows, blocks = self._blocks
            self.stokes.y[rows] += np.einsum("nij,nj->ni", blocks, x[rows])

    def _curvature(self, rule: Rule, curved: bool) -> Any:
        layout, dtype, bend = self.layout, self.kernels.dtype, None
        if curved:
            values = bends(layout.V.mesh, layout.curved, rule)
            bend = by_lane(values.reshape(-1, values.shape[-1]), self.kernels.lanes, dtype)
        return self.kernels.struct(
            "Curvature",
            u_second=aligned(second_derivatives(layout.reference.velocity, rule.points), dtype),
            p_slopes=aligned(tabulate(layout.reference.pressure, rule.points)[:, 1:], dtype),
            bend=bend,
        )
