"""Mend the curved cells that gmsh has bent too far."""

import math
from dataclasses import replace

import numpy as np

from mesh_gen._elements import flattened, in_lattice_order, order_of
from mesh_gen._geometry import curved, least_jacobians, signed_volumes
from mesh_gen._raw import RawMesh
from mesh_gen._simplex import basis, lattice
from mesh_gen._words import counted

LEAST_JACOBIAN = 0.2
"""A curved cell's Jacobian must keep this share of the straight cell's, or it nearly folds."""

_EASING, _EASINGS, _MOST_ATTEMPTS = 0.6, 8, 50
"""A cell that is bent too far keeps this share of its bend, so many times, and is then made
straight. That may spoil its neighbours, so the attempts have a limit."""


def unfolded(raw: RawMesh) -> RawMesh:
    """Move the nodes on the edges of cells that fold, or nearly, back towards the straight edge."""
    dim = max((block.dim for block in raw.blocks if len(block.nodes)), default=0)
    blocks = [b for b in raw.blocks if b.dim == dim and b.shape in ("triangle", "tetrahedron")]
    if not blocks or (order := order_of(blocks[0])) == 1:
        return raw
    nodes, points = in_lattice_order(blocks[0]), raw.points.copy()
    used = np.bincount(nodes.ravel(), minlength=len(points)) > 0
    flat = flattened(raw, used, []).copy() if dim == 2 else points.copy()
    eased = np.zeros(len(nodes), dtype=bool)
    suspects = np.flatnonzero(curved(flat[nodes], order))
    for attempt in range(_MOST_ATTEMPTS + 1):
        if not len(suspects) or not len(bad := suspects[_folds(flat[nodes[suspects]], order)]):
            break
        for x in (points, flat):
            straight = basis(1, lattice(dim, order)) @ x[nodes[bad, : dim + 1]]
            x[nodes[bad]] = straight + (x[nodes[bad]] - straight) * _EASING * (attempt < _EASINGS)
        eased[bad] = True
        suspects = np.flatnonzero(np.isin(nodes, nodes[bad, dim + 1 :]).any(axis=1))
    if eased.any():
        raw.notices.append(
            f"Made {counted(eased.sum(), 'cell')} less curved than the geometry, since they would "
            "fold."
        )
    return replace(raw, points=points)


def _folds(x: np.ndarray, order: int) -> np.ndarray:
    straight = math.factorial(x.shape[-1]) * signed_volumes(x)
    x = x.copy()
    x[straight < 0, :, 0] *= -1  # A surface's triangles may all run clockwise.
    return least_jacobians(x, order) < LEAST_JACOBIAN * abs(straight)
