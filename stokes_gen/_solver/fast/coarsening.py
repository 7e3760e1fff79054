"""Algebraic coarsening, by the smoothed aggregates of PETSc's GAMG."""

from typing import NamedTuple

import numpy as np
from petsc4py import PETSc

from stokes_gen._solver.fast.sparse import (
    Distributed,
    Levels,
    from_petsc,
    row_numbers,
    rows_of,
    to_petsc,
)
from stokes_gen._solver.petsc.options import lent_options

_COARSEST = 60
"""GAMG stops coarsening at about this many nodes."""

STRONG = {1: 0.25, 2: 0.6}
"""By the degree: on stretched cells, a link is strong if it has this share of the strongest in its
row. P2 links neighbouring lines of nodes by up to half of that, and they must stay apart."""

_THRESHOLD, _THRESHOLD_STRETCHED = 0.02, 0.06
"""GAMG drops weaker links. On stretched cells it drops more, to follow the short direction."""

_STAGNATION = 0.9
"""A level that keeps this share of the nodes is not worth its cost, so coarsening ends."""

_JACOBI_WEIGHT = 2 / 3
"""Smoothed aggregation's 4/(3ρ), where the spectral radius ρ of D⁻¹A is at most about 2."""

_LEAST_DIAGONAL = 0.1
"""Lumping leaves at least this share of a diagonal entry, which must stay positive."""

_ROWS_PER_RANK = 400
"""With fewer, messages cost more than the work, so GAMG moves a level onto fewer ranks."""


class Hierarchy(NamedTuple):
    """Galerkin matrices, the finest first, and the prolongators between them."""

    matrices: list[PETSc.Mat]
    prolongators: list[PETSc.Mat]

    def levels(self, finest: Distributed) -> Levels:
        """Yield them in our own form, given that of the finest matrix. Collective."""
        for P, coarse in zip(self.prolongators, self.matrices[1:], strict=True):
            yield finest, from_petsc(finest.halo.comm, P)
            finest = from_petsc(finest.halo.comm, coarse)
        yield finest, None


def aggregates(matrix: Distributed, prefix: str, strong: float) -> Hierarchy:
    """Return that of ``aggregate`` for a scalar matrix. Its zero rows join no aggregate."""
    copy = matrix.to_petsc()
    diagonal = copy.getDiagonal()
    diagonal.array[diagonal.array == 0] = 1
    copy.setDiagonal(diagonal)
    return aggregate(copy, prefix, strong)


def aggregate(matrix: PETSc.Mat, prefix: str, strong: float = 0) -> Hierarchy:
    """Return GAMG's hierarchy for an elliptic matrix.

    GAMG also moves the coarser levels onto fewer ranks. Options under ``prefix`` win over ours.

    Args:
        strong: On stretched cells, the share of ``STRONG``. A scalar matrix is then coarsened one
            level at a time, by its strong links alone. Otherwise the levels would fill in along
            the weak direction.
    """
    if matrix.size[0] <= _COARSEST:
        return Hierarchy([matrix], [])
    if not strong or matrix.block_size > 1:
        threshold = _THRESHOLD_STRETCHED if strong else _THRESHOLD
        return _gamg(matrix, prefix, {"pc_gamg_threshold": threshold})
    hierarchy = Hierarchy([matrix], [])
    settings = {"pc_gamg_threshold": 0.0, "pc_gamg_aggressive_coarsening": 0}
    settings["pc_gamg_agg_nsmooths"] = 0
    settings["pc_gamg_parallel_coarse_grid_solver"] = 1  # or each level would go to one rank
    while (last := hierarchy.matrices[-1]).size[0] > _COARSEST:
        settings["pc_gamg_coarse_eq_limit"] = last.size[0] - 1
        found = _gamg(part := _strong_part(last, strong), prefix, settings).prolongators
        if not found or not 0 < found[0].size[1] < _STAGNATION * last.size[0]:
            break
        members = rows_of(found[0])
        members.data[:] = 1
        tentative = to_petsc(last.comm, members, found[0].local_size[1])
        part.diagonalScale(L=-_JACOBI_WEIGHT / part.getDiagonal())
        part.shift(1)  # which makes it a step of Jacobi's method
        hierarchy.prolongators.append(smoothed := part.matMult(tentative))
        hierarchy.matrices.append(last.ptap(smoothed))
    return hierarchy


def _strong_part(matrix: PETSc.Mat, share: float) -> PETSc.Mat:
    """Move the weak entries to the diagonal, and the positive ones of obtuse angles too."""
    rows = rows_of(matrix)
    numbers, strongest = row_numbers(rows), np.zeros(rows.shape[0])
    diagonal = rows.indices == numbers + matrix.owner_range[0]
    np.minimum.at(strongest, numbers, rows.data)
    dropped = rows.data * (~diagonal & (rows.data > share * strongest[numbers]))
    rows.data -= dropped
    lumped = rows.data[diagonal] + np.bincount(numbers, dropped, rows.shape[0])[numbers[diagonal]]
    rows.data[diagonal] = np.maximum(lumped, _LEAST_DIAGONAL * rows.data[diagonal])
    rows.eliminate_zeros()
    return to_petsc(matrix.comm, rows)


def _gamg(matrix: PETSc.Mat, prefix: str, own: dict[str, float]) -> Hierarchy:
    settings = {
        "pc_gamg_threshold_scale": 1.0,
        "pc_gamg_aggressive_coarsening": 1,
        "pc_gamg_coarse_eq_limit": _COARSEST,
        "pc_gamg_process_eq_limit": _ROWS_PER_RANK,
        # Bounds for the Jacobi step that smooths the prolongators, in place of an estimate.
        "pc_gamg_eigenvalues": "0.1,2.0",
        # PETSc's own smoothers never run, so they get the cheapest set-up.
        "mg_levels_ksp_type": "richardson",
        "mg_levels_pc_type": "none",
        "mg_coarse_pc_type": "none",
    }
    gamg = PETSc.PC().create(matrix.comm)
    gamg.setOptionsPrefix(prefix)
    gamg.setType("gamg")
    gamg.setOperators(matrix)
    with lent_options(settings | own, prefix):
        gamg.setFromOptions()
        gamg.setUp()
    levels = range(gamg.getMGLevels() - 1, 0, -1)
    coarse = [gamg.getMGSmoother(k - 1).getOperators()[0] for k in levels]
    hierarchy = Hierarchy([matrix, *coarse], [gamg.getMGInterpolation(k) for k in levels])
    gamg.destroy()
    return hierarchy
