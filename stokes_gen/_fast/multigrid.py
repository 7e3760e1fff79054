"""An algebraic multigrid cycle in the kernels' precision, on the levels that GAMG chose."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse
from mpi4py import MPI
from petsc4py import PETSc

from stokes_gen._fast import chebyshev
from stokes_gen._fast.coarsening import COARSEST, Hierarchy
from stokes_gen._fast.sparse import (
    Rows,
    Sliced,
    localize,
    rescaled,
    row_numbers,
    rows_of,
    with_ghosts,
)
from stokes_gen._kernels.library import Kernels, Steps, padded, run
from stokes_gen._matrix_free.operator import Array
from stokes_gen._fast.tune import T


@dataclass(frozen=True)
class Smoothing:
    """The shape of a cycle.

    Attributes:
        before: The Chebyshev degree on the way down.
        after: The same on the way up.
        visits: How often a level calls the next: 1 is a V-cycle and 2 a W-cycle.
        span: The polynomials damp the eigenvalues from λmax / span to λmax.
    """

    before: int
    after: int
    visits: int
    span: float


class Level:
    """One level's matrix, scaled to a unit diagonal, and its transfer to the level above.

    Args:
        kernels: The precision.
        comm: The communicator.
        name: What profiles call its steps.
        rows: The matrix, with global columns.
        transfer: The prolongator from this level, with global columns.
        width: The entries that the vectors have at each node.
    """

    def __init__(
        self, kernels: Kernels, comm: MPI.Intracomm, name: str, rows: Rows, transfer: Rows, width: int
    ) -> None:
        self._kernels, self._comm, self.name = kernels, comm, name
        self.owned, blocks = rows.indptr.size - 1, rows.data.ndim > 1
        self.width = width
        local, self._halo = localize(comm, rows, self.owned)
        on_diagonal = np.flatnonzero(local.indices == row_numbers(local))
        entries = local.data[on_diagonal]
        if blocks:  # one factor for a node, near its block's largest eigenvalue
            entries = np.sqrt((entries**2).sum((1, 2)) / kernels.dim)
        diagonal = np.zeros(self.owned)
        diagonal[local.indices[on_diagonal]] = entries
        self.root = np.sqrt(diagonal)
        scale = np.divide(1, self.root, out=np.zeros(self.owned), where=self.root > 0)
        self._scaled = rescaled(local, scale, with_ghosts(self._halo, scale))
        self._columns = rows.indices
        self._matrix = Sliced(kernels, self._scaled, width)

        P, self._transfer_halo = localize(comm, transfer, self.owned)
        P = rescaled(P, np.ones(P.shape[0]), with_ghosts(self._transfer_halo, scale))
        self._up, self._down = Sliced(kernels, P, width), Sliced(kernels, P.T.tocsr(), width)
        size = padded(max(self._halo.size, self._transfer_halo.size)) * width
        self.b, self.x, self.spare = (kernels.zeros(size) for _ in range(3))

    def product(self, out: Array, c: float, x: Array, *terms: tuple[float, Array]) -> Steps:
        """Return the steps for out = c A x + terms."""
        return self._halo.forward(x, self.width) + self._matrix.step(self.name, out, c, x, *terms)

    def restrict(self, r: Array) -> Steps:
        """Return the steps that make ``b`` from a residual of the level above."""
        steps = self._down.step(f"{self.name} transfer", self.b, 1, r)
        return steps + self._transfer_halo.reverse(self.b, self.width)

    def prolong(self, out: Array, c: float, x: Array, *terms: tuple[float, Array]) -> Steps:
        """Return the steps for out = c P x + terms, on the level above."""
        steps = self._transfer_halo.forward(x, self.width)
        return steps + self._up.step(f"{self.name} transfer", out, c, x, *terms)

    def largest_eigenvalue(self) -> float:
        """Bound the scaled matrix's spectrum. Collective."""
        size, steps = self.owned * self.width, self.product(self.spare, 1, self.x)

        def apply(v: Array) -> Array:
            self.x[:size] = v
            run(steps)
            return self.spare[:size].copy()

        real = np.arange(self.width) < self._kernels.dim
        metric = ((self.root > 0)[:, None] & real).ravel().astype(self._kernels.dtype)
        return chebyshev.spectrum(self._comm, apply, metric)[1]

    def solve(self) -> Steps:
        """Return the steps for x = A⁺ b, by a dense pseudo-inverse. Collective."""
        comm, scaled = self._comm, self._scaled
        block = scaled.data.shape[-1] if scaled.data.ndim > 1 else 1
        shape = scaled.shape[0], comm.allreduce(scaled.shape[0])
        mine = type(scaled)((scaled.data, self._columns, scaled.indptr), shape).toarray()
        inverse = np.linalg.pinv(np.vstack(comm.allgather(mine)), rcond=1e-11, hermitian=True)
        first = comm.exscan(shape[0]) or 0
        rows = scipy.sparse.csr_array(inverse[first : first + shape[0]])
        local, halo = localize(comm, rows.tobsr((block, block)) if block > 1 else rows, self.owned)
        self.b = self._kernels.zeros(max(self.b.size, padded(halo.size) * self.width))
        matrix = Sliced(self._kernels, local, self.width)
        return halo.forward(self.b, self.width) + matrix.step(self.name, self.x, 1, self.b)

    def release(self) -> None:
        """Drop the double-precision matrix, which only ``solve`` needs."""
        del self._scaled, self._columns


class Multigrid:
    """x ≈ P A⁻¹ Pᵀ r, for a matrix A and a prolongator P into the caller's vectors.

    A may be singular, and may have zero rows. Construction is collective.

    Args:
        kernels: The precision.
        name: What profiles call its steps.
        hierarchy: A and the levels below it.
        entry: The scalar P: the caller's owned nodes by the global nodes of A.
        width: The entries that the vectors have at each node.
        smoothing: The shape of the cycle.
    """

    def __init__(
        self,
        kernels: Kernels,
        name: str,
        hierarchy: Hierarchy,
        entry: Rows,
        width: int,
        smoothing: Smoothing,
    ) -> None:
        (matrix, *coarser), prolongators, block = hierarchy
        comm, self._smoothing = matrix.comm.tompi4py(), smoothing
        self.levels = [Level(kernels, comm, name, rows_of(matrix, block), entry, width)]
        for matrix, prolongator in zip(coarser, prolongators, strict=True):
            above = self.levels[-1]
            above.release()
            P = rows_of(prolongator)
            P.data *= above.root[row_numbers(P)]
            self.levels.append(Level(kernels, comm, name, rows_of(matrix, block), P, width))
        # GAMG stops early on a matrix that is nearly diagonal; smoothing is then enough.
        small = matrix.size[0] <= 4 * COARSEST * block
        self._direct = self.levels[-1].solve() if small else None
        self.levels[-1].release()
        smoothed = self.levels[:-1] if small else self.levels
        self._bounds = [level.largest_eigenvalue() for level in smoothed]
        self._steps, self._result = self._cycle(0, None)

    def apply(self, r: Array, out: Array, factor: float, *terms: tuple[float, Array]) -> Steps:
        """Return the steps for out = factor P A⁻¹ Pᵀ r + terms."""
        top = self.levels[0]
        return top.restrict(r) + self._steps + top.prolong(out, factor, self._result, *terms)

    def _cycle(self, depth: int, guess: Array | None) -> tuple[Steps, Array]:
        """Return the steps that improve a guess, or start from zero, and where the result lies."""
        level, shape = self.levels[depth], self._smoothing
        if depth == len(self._bounds):
            return (self._direct or []) if guess is None else [], level.x
        steps: Steps = []
        x, upper = guess, self._bounds[depth]

        def other() -> Array:
            return level.spare if x is level.x else level.x

        def smooth(degree: int) -> None:
            nonlocal x
            omegas = chebyshev.weights(degree, upper / shape.span, upper)
            if x is None and omegas:  # two steps from zero take one product
                a, b, *omegas = omegas
                steps.extend(level.product(level.x, -a * b, level.b, (a + b, level.b)))
                x = level.x
            for omega in omegas:
                assert x is not None
                steps.extend(level.product(other(), -omega, x, (1, x), (omega, level.b)))
                x = other()

        smooth(shape.before)
        if depth + 1 < len(self.levels):
            below, correction = self.levels[depth + 1], None
            if x is not None:
                steps += level.product(other(), -1, x, (1, level.b))
            steps += below.restrict(level.b if x is None else other())
            for _ in range(shape.visits if depth in T.wd else 1):
                more, correction = self._cycle(depth + 1, correction)
                steps += more
            assert correction is not None
            terms = [] if x is None else [(1.0, x)]
            x = level.x if x is None else x
            steps += below.prolong(x, T.over, correction, *terms)
        smooth(shape.after)
        assert x is not None
        return steps, x
