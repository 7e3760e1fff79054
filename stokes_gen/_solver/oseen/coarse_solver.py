"""The coarse problem's solver: a factorisation if it is small, and otherwise a multigrid cycle.

Velocity and pressure share the meshes from which this one was refined, and below those GAMG's
smoothed aggregates of the graph. Incomplete block factorisations smooth; they also cope with
stretched cells, so the levels may ignore the stretch.
"""

import numpy as np

from stokes_gen._operator.kernels.library import Step, Steps, run
from stokes_gen._operator.matrix_free.operator import Array
from stokes_gen._solver.cycle import cycle
from stokes_gen._solver.fast.linear import LinearLevel
from stokes_gen._solver.oseen.blocks import BlockMatrix, Coarsening
from stokes_gen._solver.oseen.factors import Factors

_FACTORISED = {2: 4000, 3: 500}
"""By dimension, the most vertices or aggregates for which a factorisation is the cheaper way."""

_STURDY = 16
"""A factorisation of so many times that size is slow, but still fits into the memory."""


class BlockLevel:
    """A level of the cycle, which smooths by its factors, or solves by them if they are exact.

    Attributes:
        b: Its right side.
        x: Its solution.
        below: The next level and the transfer to it, or None.
    """

    visits = 2

    def __init__(self, matrix: BlockMatrix, exact: bool) -> None:
        self.matrix, self.factors = matrix, Factors(matrix, exact)
        self.b, self.x = (matrix.kernels.zeros((matrix.owned, 4)) for _ in range(2))
        self.below: tuple[BlockLevel, Coarsening] | None = None

    def descend(self, first: bool) -> Steps:
        b, x = self.b, self.x
        steps = [Step("block factors", lambda: np.copyto(x, self.factors.solve(b)))] * first
        if self.below:
            (level, transfer), residual = self.below, self.matrix.residual
            steps.append(
                Step(
                    "block transfer", lambda: np.copyto(level.b, transfer.restrict(residual(b, x)))
                )
            )
        return steps

    def ascend(self, first: bool) -> Steps:
        if not self.below:
            return []
        level, transfer = self.below

        def correct_and_smooth() -> None:
            self.x += transfer.prolong(level.x)
            self.x += self.factors.solve(self.matrix.residual(self.b, self.x))

        return [Step("block factors", correct_and_smooth)]


class CoarseSolver:
    """Construction and all methods are collective.

    Args:
        matrix: The coarse problem's matrix, whose values ``renew`` reads.
        linear: Its nodes.
        sturdy: Whether to factorise a larger level, because the usual cycle has failed.

    Attributes:
        exact: Whether it is a factorisation.
        levels: Those of its cycle, which is a W.
    """

    def __init__(self, matrix: BlockMatrix, linear: LinearLevel, sturdy: bool = False) -> None:
        limit = _FACTORISED[matrix.kernels.cell_dim] * (_STURDY if sturdy else 1)
        self.levels = [BlockLevel(matrix, matrix.size <= limit)]
        # Aggregates do not tell their pieces, so with several ``CoarseLevel`` sets the levels.
        self._floating = linear.system.floating and not linear.system.pieces
        for P in linear.by_graph("fast_wind_") if matrix.size > limit else ():
            if (above := self.levels[-1]).matrix.size > limit:
                transfer = Coarsening(above.matrix, P.with_global_columns(), P.halo.owned)
                self.levels.append(BlockLevel(transfer.coarse, transfer.coarse.size <= limit))
                above.below = self.levels[-1], transfer
        self.exact, self._steps = len(self.levels) == 1, cycle(self.levels)

    def renew(self) -> bool:
        """Build the levels from the matrix's present values; return whether all pivots served."""
        for level in self.levels:
            if level.below:
                level.below[1].multiply()
        last = self.levels[-1].matrix
        if self._floating and last.first == 0:
            # This gives the pressure a level, and changes no solution of a compatible system.
            last.values[last.diagonal[:1], last.kernels.dim, last.kernels.dim] *= 2
        sound = [level.factors.renew() for level in self.levels]
        return all(sound)

    def apply(self, b: Array) -> Array:
        """Return roughly the solution for a coarse vector, until the next call."""
        self.levels[0].b[:] = b
        run(self._steps)
        return self.levels[0].x
