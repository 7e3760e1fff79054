"""The Oseen problem: its kernels against DOLFINx, and its solver against MUMPS."""

from pathlib import Path

import numpy as np
import pytest
import scipy.sparse
from dolfinx import fem
from dolfinx.mesh import create_rectangle
from mpi4py import MPI

import mesh_gen
from stokes_gen import InputError, StokesSolver
from stokes_gen._solver.oseen import coarse_solver


def swirl(V, strength=1.0):
    """A vortex that fills the bounding box."""
    w, d = fem.Function(V), V.mesh.geometry.dim
    x, y = (np.pi * V.tabulate_dof_coordinates()[:, :2] / V.mesh.geometry.x.max(axis=0)[:2]).T
    w.x.array[::d], w.x.array[1::d] = np.sin(x) * np.cos(y), -np.cos(x) * np.sin(y)
    w.x.array[:] *= strength
    return w


@pytest.mark.parametrize(
    ("d", "n", "element", "outlet", "most"),
    [(2, 16, "P2P1", False, 45), (2, 8, "P3P2", True, 90), (3, 4, "P2P1", True, 70)],
)
def test_the_default_finds_the_flow_of_mumps(box, driven, distance, d, n, element, outlet, most):
    V, Q, bcs, f = driven(box(d, n, curved=outlet), outlet, element)
    fast, direct = (
        StokesSolver(V, Q, bcs, mu=0.01, method=method, wind=swirl(V)).solve(f)
        for method in ("fast", "direct")
    )
    assert distance(fast, direct) < 1e-7
    assert fast.iterations <= most and not fast.notices
    assert distance(StokesSolver(V, Q, bcs, mu=0.01).solve(f), direct) > 0.1


@pytest.mark.parametrize("method", ["fast", "direct"])
def test_update_reads_the_wind_again(box, driven, distance, method):
    V, Q, bcs, f = driven(box(2, 8), False)
    w = swirl(V)
    solver = StokesSolver(V, Q, bcs, mu=0.02, method=method, wind=w)
    solver.solve(f)
    for factor, changes in ((1.05, {}), (-2, {}), (1, {"tau": 0.1}), (1, {"wind": swirl(V, 3)})):
        w.x.array[:] *= factor
        solver.update(**changes)
        tau = 0.1 if changes else np.inf
        fresh = StokesSolver(V, Q, bcs, 0.02, tau, "direct", wind=changes.get("wind", w))
        assert distance(solver.solve(f), fresh.solve(f)) < 1e-7


def test_multigrid_on_the_coarse_level_keeps_the_counts_bounded(box, driven):
    counts = {}
    for n in (32, 96):
        V, Q, bcs, f = driven(box(2, n), False)
        solver = StokesSolver(V, Q, bcs, mu=2e-3, wind=swirl(V))
        counts[solver.amg] = solver.solve(f).iterations
    assert counts["gamg"] <= 1.5 * counts["none"] <= 60


def test_stretched_cells_take_no_more_iterations_than_the_bound(driven):
    mesh = create_rectangle(MPI.COMM_SELF, [[0, 0], [2, 1]], (16, 40))
    mesh.geometry.x[:, 1] = np.expm1(7 * mesh.geometry.x[:, 1]) / np.expm1(7)
    V, Q, bcs, f = driven(mesh, True)
    w = fem.Function(V)
    w.interpolate(lambda x: np.vstack([np.tanh(20 * x[1]), 0 * x[1]]))
    assert StokesSolver(V, Q, bcs, mu=5e-3, wind=w).solve(f).iterations <= 100


def test_coarse_levels_are_galerkin_products_and_the_last_is_inverted(box, driven, monkeypatch):
    monkeypatch.setitem(coarse_solver._FACTORISED, 2, 60)
    V, Q, bcs, f = driven(box(2, 12), True)
    solver = StokesSolver(V, Q, bcs, mu=0.01, wind=swirl(V))
    solver.solve(f)
    levels = solver._method.preconditioner.coarse.solver.levels

    def dense(A):
        blocks = A.values[: A.spare, :, :3].swapaxes(1, 2).astype(float)
        return scipy.sparse.bsr_array((blocks, A.local.indices, A.local.indptr)).toarray()

    top, last = (dense(each.matrix) for each in levels)
    P = np.kron(levels[0].below[1]._up.toarray(), np.eye(3))
    assert last == pytest.approx(P.T @ top @ P, abs=1e-5 * np.abs(last).max())
    b = np.random.default_rng(0).random((len(last) // 3, 4), np.float32)
    b[:, 3] = 0
    x = levels[-1].factors.solve(b)
    assert last @ x[:, :3].ravel() == pytest.approx(b[:, :3].ravel(), abs=1e-3)


def test_a_wrong_wind_is_refused(box, driven):
    V, Q, bcs, _ = driven(box(2, 4), False)
    for keys, message in (
        ({"wind": fem.Function(Q)}, "function on V"),
        ({"wind": swirl(V, np.nan)}, "not finite"),
        ({"wind": swirl(V), "method": "schur"}, "'schur' cannot take a wind"),
    ):
        with pytest.raises(InputError, match=message):
            StokesSolver(V, Q, bcs, **keys)
    with pytest.raises(InputError, match="made with one"):
        StokesSolver(V, Q, bcs).update(wind=swirl(V))


def test_one_rank_and_three_agree(mpirun):
    runs = [mpirun(ranks, Path(__file__).with_name("wind_on_ranks.py")) for ranks in (1, 3)]
    assert not any(run.returncode for run in runs), runs[1].stderr
    one, three = (np.loadtxt(run.stdout.splitlines()) for run in runs)
    assert three[:, 1:] == pytest.approx(one[:, 1:], rel=1e-7)
    assert (three[:, 0] <= 1.5 * one[:, 0]).all()


def test_the_coarse_level_of_a_refined_mesh_goes_down_its_meshes(driven, distance, monkeypatch):
    monkeypatch.setitem(coarse_solver._FACTORISED, 2, 200)
    coarsest, finest = (mesh_gen.square(size=1 / 8, refine=refine).mesh for refine in (0, 2))
    V, Q, bcs, f = driven(finest, False)
    solver = StokesSolver(V, Q, bcs, mu=0.01, wind=swirl(V))
    sizes = [level.matrix.size for level in solver._method.preconditioner.coarse.solver.levels]
    assert sizes == [each.topology.index_map(0).size_global for each in (finest, coarsest)]
    fast = solver.solve(f)
    assert fast.iterations <= 45 and not fast.notices
    assert (
        distance(fast, StokesSolver(V, Q, bcs, 0.01, method="direct", wind=swirl(V)).solve(f))
        < 1e-7
    )
