"""A multigrid cycle in the kernels' precision, on assembled matrices."""

import math
from collections.abc import Callable

import numpy as np
import scipy.sparse
from mpi4py import MPI

from stokes_gen._operator.kernels.library import Kernels, Steps, padded
from stokes_gen._operator.matrix_free.halo import summed
from stokes_gen._operator.matrix_free.operator import Array
from stokes_gen._solver.cycle import cycle
from stokes_gen._solver.fast import chebyshev
from stokes_gen._solver.fast.chebyshev import Polynomial
from stokes_gen._solver.fast.sliced import Sliced
from stokes_gen._solver.fast.sparse import (
    Distributed,
    Levels,
    block_of,
    compressed,
    gathered,
    localize,
    rescaled,
    row_numbers,
    scaled_on_both_sides,
    with_ghosts,
)

_DIRECT = 120
"""A level of at most this many nodes is solved exactly."""

_GATHERED = 6000
"""Every rank keeps all of a level of at most this many nodes. A product with it then takes about as
long as the exchange that it saves."""

_STEEP = 6
"""A level this many times the size of the next smooths more, and calls it twice (a W-cycle)."""

_SMOOTHERS = {False: Polynomial(2, 8, free=1.8), True: Polynomial(3, 8, free=1.8)}
"""By whether the level is steep."""

_LAST = Polynomial(3, 10)
"""For a last level that is too large to invert."""

_WELL_CONDITIONED = 16
"""A level with a smaller condition number needs no level below it."""

_SOLVING = 1.5
"""A polynomial of this degree, times the condition number's root, gains a digit."""

_NULL = 1e-11
"""A smaller share of the largest eigenvalue belongs to a constrained direction."""


class Level:
    """One level's matrix, scaled to a unit diagonal, and its transfer to the level above.

    Args:
        kernels: The precision.
        name: What profiles call its steps.
        matrix: Its matrix.
        transfer: The prolongator from this level.
        roots: The factors of that prolongator's rows.
        width: The entries that the vectors have at each node.
        above: If each rank has all of this level but only a part of the one above, all the ranks.

    Attributes:
        omegas: The weights of its smoothing steps, all of which come after the coarse correction.
        direct: The steps of ``solve``, if it is solved exactly.
        below: The next level, or None.
        solution: Which of its vectors holds the solution after the steps so far.
    """

    visits = 1

    def __init__(
        self,
        kernels: Kernels,
        name: str,
        matrix: Distributed,
        transfer: Distributed,
        roots: Array,
        width: int,
        above: MPI.Intracomm | None = None,
    ) -> None:
        (rows, self._halo), (P, self._transfer_halo) = matrix, transfer
        self._kernels, self._comm, self.name, self._above = kernels, self._halo.comm, name, above
        self.owned, self.width = self._halo.owned, width
        if block_of(rows) > 1:  # one factor for a node, near its block's largest eigenvalue
            on_diagonal, diagonal = rows.indices == row_numbers(rows), np.zeros(self.owned)
            squares = (rows.data[on_diagonal] ** 2).sum((1, 2))
            diagonal[rows.indices[on_diagonal]] = np.sqrt(squares / kernels.dim)
        else:
            diagonal = rows.diagonal()
        self.root = np.sqrt(diagonal.clip(0))
        scale = np.divide(1, self.root, out=np.zeros(self.owned), where=self.root > 0)
        self._scaled = scaled_on_both_sides(matrix, scale).rows
        self._matrix = Sliced(kernels, self._scaled, width)

        self._crossing = bool(self._comm.allreduce(self._transfer_halo.size > self.owned))
        P = rescaled(P, roots, with_ghosts(self._transfer_halo, scale))
        self._up, self._down = Sliced(kernels, P, width), Sliced(kernels, P.T.tocsr(), width)
        size = padded(max(self._halo.size, self._transfer_halo.size)) * width
        self.b, self.x, self.spare = (kernels.zeros(size) for _ in range(3))
        self.omegas: list[float] = []
        self.direct: Steps = []
        self.below: Level | None = None
        self.solution = self.x

    @property
    def is_shared(self) -> bool:
        """Whether this rank has only a part of it."""
        return self._comm.size > 1

    def descend(self, first: bool) -> Steps:
        if not self.below:
            return []
        self._r = self.b if first else self._other()
        steps = [] if first else self.product(self._r, -1, self.solution, (1, self.b))
        return steps + self.below.restrict(self._r)

    def ascend(self, first: bool) -> Steps:
        if not self.omegas:
            return self.direct * first
        steps, omegas, kept = [], self.omegas, [] if first else [(1.0, self.solution)]
        self.solution = self.x if first else self.solution
        if self.below:
            free, *omegas = omegas
            steps = self.below.prolong(
                self.solution, 1, self.below.solution, *kept, (free, self._r)
            )
        elif first:  # two steps from zero take one product
            a, b, *omegas = omegas
            steps = self.product(self.x, -a * b, self.b, (a + b, self.b))
        for omega in omegas:
            x, self.solution = self.solution, self._other()
            steps += self.product(self.solution, -omega, x, (1, x), (omega, self.b))
        return steps

    def _other(self) -> Array:
        return self.spare if self.solution is self.x else self.x

    def product(self, out: Array, c: float, x: Array, *terms: tuple[float, Array]) -> Steps:
        """Return the steps for out = c A x + terms."""
        return self._halo.forward(x, self.width) + self._matrix.step(self.name, out, c, x, *terms)

    def restrict(self, r: Array) -> Steps:
        """Return the steps that make ``b`` from a residual of the level above."""
        steps = self._down.step(f"{self.name} transfer", self.b, 1, r)
        if self._above:
            return steps + summed(self._above, self.b[: self.owned * self.width])
        return steps + self._transfer_halo.reverse(self.b, self.width) * self._crossing

    def prolong(self, out: Array, c: float, x: Array, *terms: tuple[float, Array]) -> Steps:
        """Return the steps for out = c P x + terms, on the level above."""
        steps = self._transfer_halo.forward(x, self.width) * self._crossing
        return steps + self._up.step(f"{self.name} transfer", out, c, x, *terms)

    def spectrum(self) -> tuple[float, float]:
        """Estimate the scaled matrix's least and largest eigenvalue. Collective."""
        metric = self._kernels.zeros((padded(self._halo.size), self.width))
        metric[: self.owned, : self._kernels.dim] = self.root[:, None] > 0
        return chebyshev.spectrum(
            self._kernels,
            self._comm,
            lambda v, w: self.product(w, 1, v),
            metric.ravel(),
            symmetric=True,
        )

    def solve(self, floating: int) -> Steps:
        """Return the steps for x = A⁺ b, by a dense pseudo-inverse. Collective.

        The ``floating`` least eigenvalues are zeros, however far rounding on the finer levels has
        moved them. Their inverses would add constants that swamp single precision.
        """
        comm, block, shape = self._comm, block_of(self._scaled), self._scaled.shape
        mine = Distributed(self._scaled, self._halo).with_global_columns().toarray()
        values, vectors = np.linalg.eigh(whole := np.vstack(comm.allgather(mine)))
        kept = values > _NULL * values[-1]
        kept[: floating and floating + np.count_nonzero(whole.diagonal() == 0)] = False
        inverse = vectors[:, kept] / values[kept] @ vectors[:, kept].T
        first = comm.exscan(shape[0]) or 0
        rows = scipy.sparse.csr_array(inverse[first : first + shape[0]])
        local, halo = localize(comm, rows.tobsr((block, block)) if block > 1 else rows, self.owned)
        self.b = self._kernels.zeros(max(self.b.size, padded(halo.size) * self.width))
        matrix = Sliced(self._kernels, local, self.width)
        return halo.forward(self.b, self.width) + matrix.step(self.name, self.x, 1, self.b)

    def release(self) -> None:
        """Drop the double-precision matrix, which only ``solve`` needs."""
        del self._scaled


class Multigrid:
    """x ≈ P A⁻¹ Pᵀ r, for a matrix A and a prolongator P into the caller's vectors.

    Levels smooth only on the way up, which saves the residual on the way down. The cycle is
    therefore not symmetric. A may be singular, and may have zero rows. Construction is collective.

    Args:
        kernels: The precision.
        name: What profiles call its steps.
        levels: A and the matrices below it, each with the prolongator into it. That is scalar, and
            serves all components of a block, unless the next level has no blocks.
        entry: The scalar P, whose rows are the caller's owned nodes.
        width: The entries that the vectors have at each node.
        finest: Replaces the usual smoother of A. It has a free step, unless A has no levels
            below it; its degree is then at least 2.
        floating: The number of pieces whose constants are in A's null space.
        constrain: Returns the steps that remove a vector's part in the null space of A's rows.
    """

    visits = 0

    def __init__(
        self,
        kernels: Kernels,
        name: str,
        levels: Levels,
        entry: Distributed,
        width: int,
        finest: Polynomial | None = None,
        *,
        floating: int = 0,
        constrain: Callable[[Array], Steps] = lambda _: [],
    ) -> None:
        comm, P, roots, block = kernels.comm, entry, np.ones(entry.rows.shape[0]), 1
        self.levels: list[Level] = []
        for matrix, prolongator in levels:
            nodes, above = matrix.halo.total, None
            if self.levels and comm.size > 1 and nodes <= _GATHERED:
                rows = P.with_global_columns()
                above = comm if self.levels[-1].is_shared else None
                P = localize(MPI.COMM_SELF, rows if above else gathered(comm, rows), nodes)
                whole = gathered(comm, matrix.with_global_columns())
                matrix = localize(MPI.COMM_SELF, whole, nodes)
            if block > 1 and block_of(matrix.rows) == 1:
                P, roots, width = *_to_components(P, roots, block, width), 1
            block = block_of(matrix.rows)
            level = Level(kernels, name, matrix, P, roots, width, above)
            if self.levels:
                self.levels[-1].below = level
            self.levels.append(level)
            if nodes <= _DIRECT:
                level.direct = level.solve(floating)
                break
            level.release()
            lower, upper = level.spectrum()
            if level is not self.levels[0] and upper < _WELL_CONDITIONED * lower:
                # The mass term has taken over, so that a longer polynomial solves the level.
                count = math.ceil(_SOLVING * math.sqrt(upper / lower))
                level.omegas = chebyshev.weights(count, lower, upper)
                break
            own = finest if level is self.levels[0] else None
            if prolongator is None:
                level.omegas = (own if own and not own.free else _LAST).weights(upper)
                break
            P, roots = prolongator, level.root
            steep = comm.allreduce(P.rows.shape[0]) > _STEEP * P.halo.total
            level.omegas, level.visits = (own or _SMOOTHERS[steep]).weights(upper), 1 + steep
        self._constrain, self._steps = constrain, cycle(self.levels)

    def apply(self, r: Array, out: Array, factor: float, *terms: tuple[float, Array]) -> Steps:
        """Return the steps for out = factor P A⁻¹ Pᵀ r + terms."""
        return self.prepare(r) + self.deliver(out, factor, *terms)

    def enter(self, r: Array) -> Steps:
        """Return the first of those steps, which give the finest level its right side."""
        return self.levels[0].restrict(r) + self._constrain(self.levels[0].b)

    def prepare(self, r: Array) -> Steps:
        """Return those and the cycle's, which do not need ``out`` or the terms."""
        return self.enter(r) + self._steps

    def descend(self, first: bool) -> Steps:
        """Return the cycle's steps, so that all its levels can stand below a finer one."""
        return self._steps

    def ascend(self, first: bool) -> Steps:
        return []

    def deliver(self, out: Array, factor: float, *terms: tuple[float, Array]) -> Steps:
        """Return the steps after the cycle's."""
        top = self.levels[0]
        return self._constrain(top.solution) + top.prolong(out, factor, top.solution, *terms)


def _to_components(P: Distributed, roots: Array, d: int, width: int) -> tuple[Distributed, Array]:
    """Give a prolongator into d unknowns at each node a row for each of a node's entries."""
    lengths = np.zeros((roots.size, width), np.int32)
    lengths[:, :d] = np.diff(P.rows.indptr).reshape(-1, d)
    starts = np.append(0, np.cumsum(lengths)).astype(np.int32)
    rows = compressed(P.rows.data, P.rows.indices, starts, P.halo.size)
    return Distributed(rows, P.halo), roots.repeat(width)
