"""Products with the Stokes operator plus a wind's convection, in one pass over the cells."""

from collections.abc import Callable
from typing import Any

import numpy as np

from stokes_gen._operator.coefficients import Coefficients
from stokes_gen._operator.kernels.library import Step, Steps, run
from stokes_gen._operator.matrix_free.batches import curvature, tabulated
from stokes_gen._operator.matrix_free.fields import FaceRows, RuleValues
from stokes_gen._operator.matrix_free.halo import entries_of
from stokes_gen._operator.matrix_free.operator import Array, Operator, Update
from stokes_gen._operator.terms.tangent import Tangent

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
        files = ["wind.c" if stokes.varying else "oseen.c", *["../terms/streamline.c"] * streamline]
        self.kernels, self._fused = (
            stokes.kernels.extension(*files),
            stokes.kernels.struct("Weights"),
        )
        self._tangent_values: list[tuple[Any, RuleValues]] = []
        self._tangent_rows: FaceRows | None = None
        self._wind = self.kernels.zeros(self.layout.size)
        self._weights, self._streamline = self.kernels.struct("Oseen", reaction=newton), None
        self._blocks: Blocks | None = None
        if streamline:
            nodal = None if force is None else self._with_ghosts(force, None)
            self._streamline = self.kernels.struct("Streamline", derivative=newton, force=nodal)

    def weigh(self, coefficients: Coefficients, density: float) -> None:
        """Give the terms their weights, also in the steps that are already bound."""
        self._weights.inertia = 1 / coefficients.tau
        self._fused[0] = self._weights.inertia, coefficients.mu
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

    def set_tangent(self, tangent: Tangent) -> None:
        """Take the term of a viscosity that depends on the wind. Do so before any ``product``."""
        stokes, layout, kernels = self.stokes, self.layout, self.kernels
        values = [
            tangent.drag,
            *(tangent.stress[at] for at in zip(*np.tril_indices(layout.dim), strict=True)),
        ]
        if not self._tangent_values:
            sets = (stokes.straight, stokes.straight_cells), (stokes.curved, layout.curved)
            self._tangent_values = [
                (cells, RuleValues(kernels, layout, its.cells, len(values))) for cells, its in sets
            ]
            if stokes.outflow:
                self._tangent_rows = FaceRows(stokes.kernels, layout, stokes.outflow)
        for _, each in self._tangent_values:
            each.fill(values)
        if self._tangent_rows and tangent.outflow is not None:
            self._tangent_rows.fill(tangent.outflow)

    def product(self, x: Array, update: Update | None = None, degree: int = 0) -> Steps:
        """Return the steps that add the product with x to ``y`` and, given an update, consume it.

        Args:
            degree: Of the quadrature on straight cells; by default it is exact.
        """
        layout, kernels, stokes = self.layout, self.kernels, self.stokes
        rule = layout.reference.rule(degree or 3 * layout.reference.velocity.degree - 1)
        vectors, y = (layout.offset, self._wind, x, stokes.y), stokes.y
        steps = layout.forward(x) + stokes.further_terms(x) + stokes.leak("K", x)
        steps.append(Step("backflow", lambda: self._add_blocks(x)))
        # Fields of coefficients have their own quadrature, so one pass cannot serve all terms.
        sweep = "sweep_wind" if stokes.varying else "sweep_oseen"
        steps += stokes.stokes_terms("K", x, self._fused) if stokes.varying else []
        steps += [self._tangent_rows.step(x, y)] if self._tangent_rows else []
        for cells, values in self._tangent_values:
            call = kernels.bind("sweep_tangent", cells, values.rule, self._weights, *vectors)
            steps.append(Step("tangent", call))
        for cells, its in ((stokes.straight, rule), (stokes.curved, layout.rule)):
            if cells.batches:
                where = cells, tabulated(kernels, its)
                steps.append(Step("Oseen", kernels.bind(sweep, *where, self._weights, *vectors)))
                if self._streamline:
                    more = curvature(kernels, layout, its, cells is stokes.curved), self._streamline
                    steps.append(
                        Step(
                            "streamline", kernels.bind("sweep_streamline", *where, *more, *vectors)
                        )
                    )
        steps += layout.reverse(y)
        return steps + (stokes.finish(update, 0, layout.size) if update else [])

    def residual(self, weights: Array) -> Callable[[Array, Array, Array], Steps]:
        """Return a function of b, x and r for the steps r = b − K x, on rows that have a weight."""
        return self.stokes.residual_of(self.product, weights)

    def _with_ghosts(self, owned: Array, out: Array | None) -> Array:
        out = self.layout.pack(owned, self.kernels.zeros(self.layout.size) if out is None else out)
        run(self.layout.forward(out))
        return out

    def _add_blocks(self, x: Array) -> None:
        if self._blocks:
            rows, blocks = self._blocks
            self.stokes.y[rows] += np.einsum("nij,nj->ni", blocks, x[rows])
