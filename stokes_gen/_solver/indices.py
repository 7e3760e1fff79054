"""Refuse a problem that PETSc's indices cannot number, from its count of cells alone."""

import math

import numpy as np
from petsc4py import PETSc

from stokes_gen._common.errors import InputError
from stokes_gen._common.text import counted

_MOST = int(np.iinfo(PETSc.IntType).max)

_ENTITIES = {2: (1 / 2, 3 / 2, 1), 3: (1 / 6, 7 / 6, 2, 1)}
"""By dimension, the vertices, edges, faces and cells of a large mesh, for each cell."""

_MARGIN = 1.05
"""Boundaries, and a partition that is not quite even, add about so much to the estimates."""

_MOST_REFINEMENTS = 64
"""More are counted as this many, which is refused too, so that nothing overflows."""


def unknowns(dim: int, degree: int) -> float:
    """Return the dofs for each cell of a large mesh, whose velocity has the given degree."""
    return dim * _tuples(dim, degree) + _tuples(dim, degree - 1)


def nonzeros(dim: int, degree: int, *, assembled: bool) -> float:
    """Return the entries of a method's largest matrix, for each cell of a large mesh.

    Args:
        assembled: Whether that is the whole system. Otherwise it is the system on linear elements,
            or a scalar's matrix on the velocity's nodes.
    """
    if assembled:
        return dim**2 * _tuples(dim, degree, degree) + 2 * dim * _tuples(dim, degree, degree - 1)
    return max((dim + 1) ** 2 * _tuples(dim, 1, 1), _tuples(dim, degree, degree))


def check_indices(
    cells: float, dim: int, degree: int, ranks: int, refine: int = 0, *, assembled: bool
) -> None:
    """Refuse too many dofs in all, or too many nonzeros on a rank.

    Args:
        cells: Those of all ranks, before ``refine`` refinements.
    """
    cells *= 2.0 ** (dim * min(refine, _MOST_REFINEMENTS))
    remedy = "a coarser mesh, or a PETSc with 64-bit indices"
    limit = f"and PETSc's indices end at {_MOST:,}"
    if _MARGIN * (dofs := cells * unknowns(dim, degree)) > _MOST:
        raise InputError(f"the problem has about {dofs:.2g} dofs, {limit}. Use {remedy}.")
    entries = cells * nonzeros(dim, degree, assembled=assembled)
    if (needed := math.ceil(_MARGIN * entries / _MOST)) > ranks:
        raise InputError(
            f"a matrix would have about {entries / ranks:.2g} nonzeros on a rank, {limit}. Use "
            f"{counted(needed, 'rank')} or more, {remedy}."
        )


def _tuples(dim: int, *degrees: int) -> float:
    """Count the tuples of nodes that share a cell, one of each degree, for each cell of a mesh.

    A tuple belongs to the least entity that holds it, so those of an entity's sides are taken out.
    """

    def held(k: int) -> int:
        return math.prod(math.comb(degree + k, k) for degree in degrees)

    def own(k: int) -> int:
        return sum((-1) ** (k - j) * math.comb(k + 1, j + 1) * held(j) for j in range(k + 1))

    return sum(share * own(k) for k, share in enumerate(_ENTITIES[dim]))
