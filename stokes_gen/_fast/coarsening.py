"""Coarse spaces: P1 below the elements' own degree, then the aggregates of PETSc's GAMG."""

import numpy as np
import scipy.sparse
from dolfinx import fem
from petsc4py import PETSc

from stokes_gen._fast.sparse import Rows, rows_of, to_petsc
from stokes_gen._fast.tune import T

COARSEST = 60
"""GAMG stops coarsening at about this many nodes."""


def interpolation(linear: fem.FunctionSpace, space: fem.FunctionSpace) -> Rows:
    """Return the scalar matrix from global P1 nodes to the owned nodes of a Lagrange space."""
    points, nodes = space.ufl_element().basix_element.points, space.dofmap.list
    barycentric = np.column_stack([1 - points.sum(axis=1), points])
    barycentric[barycentric < 1e-12] = 0
    place = np.empty(nodes.max(initial=-1) + 1, np.int64)
    place[nodes.ravel()] = np.arange(nodes.size)
    cell, node = np.divmod(place[: space.dofmap.index_map.size_local], nodes.shape[1])

    vertices = linear.dofmap.index_map
    labels = np.append(np.arange(*vertices.local_range), vertices.ghosts)
    columns, per_row = labels[linear.dofmap.list[cell]], barycentric.shape[1]
    rows = scipy.sparse.csr_array(
        (barycentric[node].ravel(), columns.ravel(), np.arange(cell.size + 1) * per_row),
        (cell.size, vertices.size_global),
    )
    rows.eliminate_zeros()
    return rows


def aggregate(matrix: PETSc.Mat, prefix: str) -> list[PETSc.Mat]:
    """Return GAMG's prolongators for a scalar elliptic matrix, the finest first.

    GAMG also moves the coarser levels onto fewer ranks. Options under ``prefix`` win over ours.
    """
    if matrix.size[0] <= COARSEST:
        return []
    settings = {
        "pc_gamg_threshold": T.threshold,
        "pc_gamg_threshold_scale": T.tscale,
        "pc_gamg_aggressive_coarsening": T.aggressive,
        "pc_gamg_coarse_eq_limit": COARSEST,
        "pc_gamg_process_eq_limit": 400,
        "pc_gamg_eigenvalues": T.eig,
        # PETSc's own smoothers never run, so they get the cheapest set-up.
        "mg_levels_ksp_type": "richardson",
        "mg_levels_pc_type": "none",
        "mg_coarse_pc_type": "none",
    }
    options = PETSc.Options(prefix)
    ours = [key for key in settings if key not in options]
    for key in ours:
        options[key] = settings[key]
    gamg = PETSc.PC().create(matrix.comm)
    gamg.setOptionsPrefix(prefix)
    gamg.setType("gamg")
    gamg.setOperators(matrix)
    gamg.setFromOptions()
    gamg.setUp()
    prolongators = [gamg.getMGInterpolation(k) for k in range(gamg.getMGLevels() - 1, 0, -1)]
    gamg.destroy()
    for key in ours:
        del options[key]
    return prolongators


def galerkin(matrix: PETSc.Mat, prolongator: PETSc.Mat, block: int) -> PETSc.Mat:
    """Return PᵀAP, where the scalar P acts on each of a node's ``block`` components."""
    if block == 1:
        return matrix.ptap(prolongator)
    P = rows_of(prolongator)
    nodes = scipy.sparse.bsr_array(
        (P.data[:, None, None] * np.eye(block), P.indices, P.indptr),
        (P.shape[0] * block, P.shape[1] * block),
    ).tocsr()
    nodes.eliminate_zeros()
    expanded = to_petsc(matrix.comm.tompi4py(), nodes, prolongator.local_size[1] * block)
    coarse = matrix.ptap(expanded)
    expanded.destroy()
    return coarse
