"""Products with K and its blocks, as steps on vectors in the kernels' layout."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any, Literal, NamedTuple

import numpy as np
import scipy.sparse
from numpy.typing import DTypeLike, NDArray

from stokes_gen._operator.coefficients import Coefficients
from stokes_gen._operator.constraints import Slip
from stokes_gen._operator.faces import Face
from stokes_gen._operator.kernels.library import Kernels, Step, Steps, aligned
from stokes_gen._operator.matrix_free.batches import batched, tabulated
from stokes_gen._operator.matrix_free.fields import CellFields, SparseRows
from stokes_gen._operator.matrix_free.geometry import CellSet
from stokes_gen._operator.matrix_free.halo import entries_of
from stokes_gen._operator.matrix_free.layout import Layout
from stokes_gen._operator.terms.outflow import block_entries, outflow_blocks

type Array = NDArray[Any]
type Blocks = Literal["A", "E", "-B^T", "B", "A, B", "K"]
"""A part of K. "E" is A without its mass term."""


STORE, START, RELAX, KEEP = range(4)

_FLOPS = {
    (2, 2): {"A": 247, "-B^T": 41, "B": 41, "A, B": 262, "K": 271},
    (2, 3): {"A": 780, "-B^T": 227, "B": 227, "A, B": 842, "K": 861},
    (3, 2): {"A": 966, "-B^T": 113, "B": 113, "A, B": 990, "K": 997},
    (3, 3): {"A": 3122, "-B^T": 754, "B": 754, "A, B": 3239, "K": 3267},
}
"""For one straight cell, by dimension and degree; counted in GCC's code for the symmetric form.
B is taken to cost as much as its transpose, and E as much as A."""


class Update(NamedTuple):
    """What becomes of a product y: see ``Update`` in api.h."""

    kind: int
    weights: Array | None
    rhs: Array
    out: Array
    a: float = 1
    b: float = -1
    omega: float = 0
    guess: Array | None = None


class Operator:
    """K in one precision. Construction is collective.

    Args:
        layout: The numbering and the cells.
        dtype: The precision.
        symmetric: Whether the viscous term has the symmetric stress.
        slip: The nodes at which updated vectors are projected.
        leak: The matrix of ``terms.leak``.
        outflow: The face that has the term of ``terms.outflow``, or None.
        coefficients: The first ones. Later ones must have the same kinds of field.

    Attributes:
        y: Where products accumulate. It is zero between steps that end in an update.
        slip: Returns the steps that remove the normal velocity of a vector's slipping nodes.
    """

    def __init__(
        self,
        layout: Layout,
        dtype: DTypeLike,
        symmetric: bool,
        slip: Slip,
        leak: scipy.sparse.coo_array,
        outflow: Face | None,
        coefficients: Coefficients,
    ) -> None:
        self.layout, self.varying = layout, coefficients.fields is not None
        self.kernels = kernels = Kernels(layout.comm, layout.reference, dtype, symmetric)
        self.y = kernels.zeros(layout.size)
        self._fused, self._viscous = kernels.struct("Weights"), kernels.struct("Weights")
        self._rule = tabulated(kernels, layout.rule)

        self._sweeps, self._curved_rule, self._fields = kernels, self._rule, None
        if fields := coefficients.fields:
            self._sweeps = kernels.varying()
            self._fields = CellFields(kernels, layout, fields.resistance is not None)
            self._curved_rule = self._fields.curved.rule
        ring = kernels.zeros(layout.collection.ring_nodes * layout.width)
        self._chains = kernels.struct(
            "Chains",
            geometry=layout.chains.geometry(kernels.dtype),
            collection=kernels.struct("Collection", ring=ring, **layout.collection.fields),
            **layout.chain_fields,
            **self._fields.arrays if self._fields else {},
        )
        self._keep = kernels.struct("Update", kind=KEEP, out=self.y)
        self.curved = batched(kernels, layout, layout.curved)
        self.slip = projection(kernels, layout.u_number[slip.nodes], slip.projectors)
        pressures = layout.offset + layout.p_number[leak.row]
        self._leak = layout.places(leak.col), pressures, leak.data.astype(dtype)
        self.outflow, self._weighed = outflow, coefficients.changed(mu=0)
        self._outflow_rows = None
        if outflow:
            places = entries_of(layout.u_number, layout.width, layout.dim)
            self._outflow_rows = SparseRows(kernels, *(places[e] for e in block_entries(outflow)))
        self.weigh(coefficients)

    def weigh(self, coefficients: Coefficients) -> None:
        """Give the terms their weights, also in the steps that are already bound."""
        mu, fields = coefficients.mu, coefficients.fields
        self._fused[0], self._viscous[0] = (1 / coefficients.tau, mu), (0, mu)
        if self._fields and fields:
            self._fields.fill(fields)
        if self._outflow_rows and (mu, fields) != (self._weighed.mu, self._weighed.fields):
            assert self.outflow
            shares = fields.outflow if fields else 1.0
            self._outflow_rows.fill(outflow_blocks(self.outflow, mu * shares))
        self._weighed = coefficients

    def product(
        self,
        blocks: Blocks,
        x: Array,
        update: Update | None = None,
        between: Steps | None = None,
        rough: bool = False,
    ) -> Steps:
        """Return the steps that add a product to ``y`` and, given an update, consume it.

        Args:
            blocks: The part of K to apply.
            x: The vector. Its ghosts are overwritten. It may be the update's output.
            update: What to make of the product.
            between: Steps to take when ``y`` is complete on the nodes that a sweep does not settle,
                before the update reaches them.
            rough: Lets curved cells use the layout's shorter rule, as a smoother may.
        """
        layout, y = self.layout, self.y
        u, p, q = _parts(blocks)
        steps = layout.forward(x, u or q, p)
        steps += [self._outflow_rows.step(x, y)] if self._outflow_rows and u else []
        steps += self.leak(blocks, x) + self.stokes_terms(blocks, x, update, rough)
        steps += layout.reverse(y, u or p, q)
        if update:
            end = layout.size if blocks == "K" else layout.offset
            steps += [*(between or []), *self.finish(update, layout.collected * layout.width, end)]
        return steps

    def stokes_terms(
        self, blocks: Blocks, x: Array, update: Update | None = None, rough: bool = False
    ) -> Steps:
        """Return the sweeps of the mass, the viscous term and the divergence. They add to ``y``."""
        kernels, lib, (u, p, q) = self._sweeps, self.kernels.lib, _parts(blocks)
        mask = u * lib.BLOCK_A | p * lib.BLOCK_GRADIENT | q * lib.BLOCK_DIVERGENCE
        weights = self._viscous if blocks == "E" else self._fused
        arguments = mask, weights, self.layout.offset, x, self.y
        struct = kernels.struct("Update", **update._asdict()) if update else self._keep
        cells = self.curved, self._curved_rule
        if rough and not self.varying:  # Fields are known only at the longer rule's points.
            cells = self.rough_curved, tabulated(self.kernels, self.layout.rough[0])
        curved = kernels.bind("sweep_curved", *cells, *arguments)
        steps = [Step("curved cells", curved)] if self.curved.batches else []
        if self.layout.geometry.revolved:
            return steps
        straight = kernels.bind("sweep_straight", self._chains, *arguments, struct)
        return [*steps, Step(f"sweep {blocks}", straight, *self._cost(blocks, update))]

    def leak(self, blocks: Blocks, x: Array) -> Steps:
        """Return the steps that add the term of ``terms.leak`` to ``y``."""
        (_, gradient, divergence), (u, p, values) = _parts(blocks), self._leak

        def add() -> None:
            if gradient:
                np.add.at(self.y, u, values * x[p])
            if divergence:
                np.subtract.at(self.y, p, values * x[u])

        return [Step("leak", add)] if values.size and (gradient or divergence) else []

    def residual(self, blocks: Blocks, weights: Array) -> Callable[[Array, Array, Array], Steps]:
        """Return a function of b, x and r for the steps r = b − K x, on rows that have a weight."""
        return self.residual_of(lambda x, update: self.product(blocks, x, update), weights)

    def residual_of(
        self, product: Callable[[Array, Update], Steps], weights: Array
    ) -> Callable[[Array, Array, Array], Steps]:
        """Return the same for any product."""
        layout, idle = self.layout, np.flatnonzero(weights == 0)
        idle = idle[(idle >= layout.offset) | (idle % layout.width < layout.dim)]

        def steps(b: Array, x: Array, r: Array) -> Steps:
            clear = Step("constraints", partial(r.put, idle, 0))
            # Single precision leaves a trace of normal velocity on slanted slip faces.
            return [*self.slip(x), *product(x, Update(STORE, None, b, r)), clear]

        return steps

    def finish(self, update: Update, begin: int, end: int) -> Steps:
        """Return the steps that update a range of entries from ``y``, and then apply the slip."""
        kernels = self.kernels
        struct = kernels.struct("Update", **update._asdict())
        call = kernels.bind("finish", struct, begin, end, self.y)
        moved = 6 * (end - begin) * kernels.dtype.itemsize
        steps = [Step("vector update", call, moved, 3 * (end - begin)), *self.slip(update.out)]
        return steps if update.guess is None else steps + self.slip(update.guess)

    def mass(self, x: Array) -> Steps:
        """Return the steps that add M_V x to ``y``."""
        layout, kernels = self.layout, self.kernels
        only_mass = kernels.struct("Weights", inertia=1)
        arguments = kernels.lib.BLOCK_A, only_mass, layout.offset, x, self.y
        sweeps = [kernels.bind("sweep_curved", self.curved, self._rule, *arguments)]
        if not layout.geometry.revolved:
            sweeps.append(kernels.bind("sweep_straight", self._chains, *arguments, self._keep))
        return [
            *layout.u_halo.forward(x, layout.width),
            *(Step("mass", each) for each in sweeps),
            *layout.u_halo.reverse(self.y, layout.width),
        ]

    @property
    def straight_cells(self) -> CellSet:
        """The straight cells, in about the order of their nodes."""
        cells, layout = self.layout.straight, self.layout
        order = np.argsort(
            layout.Q.dofmap.list[cells.cells, : layout.cell_dim + 1].min(axis=1), kind="stable"
        )
        return CellSet(cells.cells[order], cells.inverse[..., order], cells.determinant[:, order])

    @cached_property
    def straight(self) -> Any:
        """Those, for a sweep by quadrature."""
        return batched(self.kernels, self.layout, self.straight_cells)

    @cached_property
    def rough_curved(self) -> Any:
        """The curved cells, for a sweep by the layout's shorter rule."""
        return batched(self.kernels, self.layout, self.layout.rough[1])

    def _cost(self, blocks: Blocks, update: Update | None) -> tuple[int, int]:
        """Count the bytes and flops of a straight sweep. The ring stays in the cache."""
        layout, size, fields = self.layout, self.kernels.dtype.itemsize, self.layout.chain_fields
        u, p, q = _parts(blocks)
        indices = layout.collection.fields["sources"].nbytes
        indices += u * fields["u_entering"].nbytes + (p + q) * fields["p_entering"].nbytes
        geometry = layout.chains.turns.size * (layout.dim**2 + 1)
        passes = {STORE: 3, START: 4, RELAX: 3, KEEP: 2}[update.kind if update else KEEP]
        vectors = (u + passes) * layout.offset + (p + 2 * q) * layout.p_halo.size
        per_cell = _FLOPS[layout.dim, layout.reference.velocity.degree][blocks.replace("E", "A")]
        flops = per_cell * layout.straight.cells.size + 4 * layout.offset
        return indices + size * (geometry + vectors), flops


def _parts(blocks: Blocks) -> tuple[bool, bool, bool]:
    """Return whether a product has A, whether it has Bᵀ, and whether it has B."""
    return blocks not in ("-B^T", "B"), blocks in ("-B^T", "K"), blocks in ("B", "A, B", "K")


def projection(kernels: Kernels, nodes: Array, projectors: Array) -> Callable[[Array], Steps]:
    """Return a function for the steps that multiply some nodes of a vector by d × d blocks."""
    arguments = nodes.size, nodes.astype(np.int32), aligned(projectors, kernels.dtype)
    return lambda x: (
        [Step("constraints", kernels.bind("project", *arguments, x))] if nodes.size else []
    )
