"""Make the levels of refined meshes, and print how they differ from what they must be."""

import mesh_gen  # isort: skip

import itertools
import json

import numpy as np
from mpi4py import MPI

from stokes_gen._operator.coefficients import Coefficients
from stokes_gen._operator.spaces import node_positions, taylor_hood
from stokes_gen._operator.system import StokesSystem
from stokes_gen._solver.fast import momentum
from stokes_gen._solver.fast.linear import LinearLevel
from stokes_gen._solver.fast.sparse import gathered

WORLD = MPI.COMM_WORLD


def whole(matrix):
    return gathered(WORLD, matrix.with_global_columns()).tocsr()


report = {}
for make, size, refines in (
    (mesh_gen.square, 1 / 12, (3, 1, 0)),
    (mesh_gen.cube, 1 / 4, (2, 1, 0)),
):
    meshes = [make(size=size, refine=refine).mesh for refine in refines]
    system = StokesSystem(*taylor_hood(meshes[0]), [], Coefficients(1, 0.1))
    linear, d = LinearLevel(system), system.dim
    A = momentum.block_matrix(system, linear.matrices, np.tile(np.eye(d), (system.n_p, 1, 1)))
    found = list(linear.levels(A, ""))
    x = np.concatenate(WORLD.allgather(node_positions(linear.space)[: system.n_p]))

    # u = (x, 0, ...) has the energy ∫ x²/τ + 2μ.
    u, errors = np.pad(x[:, :1], ((0, 0), (0, d - 1))), []
    errors.append(abs(u.ravel() @ (whole(A) @ u.ravel()) / (10 / 3 + 2) - 1))
    for k, ((fine, P), (coarse, _)) in enumerate(itertools.pairwise(found)):
        P, v = whole(P), np.random.default_rng(k).random((coarse.halo.total, d))
        expected = P.T @ (whole(fine) @ (P @ v).ravel()).reshape(-1, d)
        errors.append(abs(whole(coarse) @ v.ravel() - expected.ravel()).max() / abs(expected).max())
        if k < len(meshes) - 1:  # A coarser mesh's vertices give the finer one's by interpolation.
            x, above = (P * (P == 1)).T @ x, x
            errors.append(abs(P @ x - above).max())
    report[f"{d}D"] = {
        "nodes": [matrix.halo.total for matrix, _ in found[: len(meshes)]],
        "expected nodes": [each.topology.index_map(0).size_global for each in meshes],
        "errors": errors,
    }
if WORLD.rank == 0:
    print(json.dumps(report))
