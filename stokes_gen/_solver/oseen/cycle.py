"""The coarse problem's solver: a factorisation if it is small, and otherwise a multigrid cycle.

Velocity and pressure share GAMG's smoothed aggregates of the mesh's graph. Incomplete block
factorisations smooth; they also cope with stretched cells, so aggregates may ignore the stretch.
"""

import numpy as np

from stokes_gen._operator.matrix_free.operator import Array
from stokes_gen._solver.fast.coarsening import aggregate
from stokes_gen._solver.fast.sparse import rows_of, to_petsc
from stokes_gen._solver.oseen.blocks import BlockMatrix, Coarsening
from stokes_gen._solver.oseen.factors import Factors

_FACTORISED = {2: 4000, 3: 500}
"""By dimension, the most vertices or aggregates for which a factorisation is the cheaper way."""

_STURDY = 16
"""A factorisation of so many times that size is slow, but still fits into the memory."""


class CoarseSolver:
    """Construction and all methods are collective.

    Args:
        matrix: The coarse problem's matrix, whose values ``renew`` reads.
        floating: Whether the pressure is known only up to a constant.
        sturdy: Whether to factorise a larger level, because the usual cycle has failed.

    Attributes:
        exact: Whether it is a factorisation.
    """

    def __init__(self, matrix: BlockMatrix, floating: bool, sturdy: bool = False) -> None:
        self._matrices, self._floating = [matrix], floating
        limit = _FACTORISED[matrix.kernels.dim] * (_STURDY if sturdy else 1)
        self._coarsenings: list[Coarsening] = []
        if matrix.size > limit:
            laplacian = -matrix.graph.astype(float)
            laplacian.data[matrix.diagonal] = np.diff(laplacian.indptr) - 1
            for P in aggregate(to_petsc(matrix.comm, laplacian), "fast_wind_", False).prolongators:
                if P.size[0] > limit:
                    self._coarsenings.append(
                        Coarsening(self._matrices[-1], rows_of(P), P.local_size[1])
                    )
                    self._matrices.append(self._coarsenings[-1].coarse)
        self.exact = not self._coarsenings
        self._factors = [Factors(each, exact=each.size <= limit) for each in self._matrices]

    def renew(self) -> None:
        """Build the levels from the matrix's present values."""
        for coarsening in self._coarsenings:
            coarsening.multiply()
        last = self._matrices[-1]
        if self._floating and last.first == 0:
            # This gives the pressure a level, and changes no solution of a compatible system.
            last.values[last.diagonal[:1], last.kernels.dim, last.kernels.dim] *= 2
        for factors in self._factors:
            factors.renew()

    def apply(self, b: Array, depth: int = 0) -> Array:
        """Return roughly the solution for a coarse vector, by a cycle that is a W below the top."""
        A, factors = self._matrices[depth], self._factors[depth]
        x = factors.solve(b)
        for coarsening in self._coarsenings[depth : depth + 1] * (2 if depth else 1):
            x += coarsening.prolong(self.apply(coarsening.restrict(A.residual(b, x)), depth + 1))
            x += factors.solve(A.residual(b, x))
        return x
