"""The multigrid levels' matrices and prolongators, against DOLFINx and dense algebra."""

import json
from pathlib import Path

import numpy as np
import pytest
import ufl

import mesh_gen
from stokes_gen import Flow, StokesSolver
from stokes_gen._operator.coefficients import Coefficients
from stokes_gen._operator.matrices import assemble
from stokes_gen._operator.spaces import taylor_hood
from stokes_gen._operator.system import StokesSystem
from stokes_gen._solver.fast import linear, momentum
from stokes_gen._solver.fast.geometric import refinements
from stokes_gen._solver.fast.lagrange import LagrangeMatrices
from stokes_gen._solver.fast.linear import LinearLevel
from stokes_gen._solver.fast.sparse import rows_of

SHAPES = [(2, "P2P1"), (2, "P3P2"), (3, "P2P1")]


def distance(ours, theirs):
    return abs(ours - theirs).max() / abs(theirs).max()


@pytest.mark.parametrize(("d", "element"), SHAPES)
def test_the_pressures_matrices_are_those_of_dolfinx(box, d, element):
    system = StokesSystem(*taylor_hood(box(d, 4, True), element), [], Coefficients())
    matrices, Q = LinearLevel(system).pressure, system.layout.Q
    p, q = ufl.TrialFunction(Q), ufl.TestFunction(Q)
    weights = np.random.default_rng(0).random(system.layout.aspects.size)
    w = system.points.cell_function(weights)
    theirs = rows_of(assemble((p * q + w * ufl.inner(ufl.grad(p), ufl.grad(q))) * system.dx))
    ours = matrices.matrix(matrices.mass(None) + matrices.stiffness(weights[None])).rows
    assert distance(ours, theirs) < 1e-13


@pytest.mark.parametrize(("d", "element"), SHAPES)
def test_groups_keep_just_their_own_entries_of_the_velocitys_matrix(box, d, element):
    system = StokesSystem(*taylor_hood(box(d, 2, True), element), [], Coefficients(0.3, 0.02))
    layout, V = system.layout, system.V
    groups = np.random.default_rng(1).integers(-1, 3, layout.u_halo.size, np.int32)
    matrices = LagrangeMatrices(
        layout, layout.reference.velocity, V.dofmap.list, layout.u_halo, groups
    )
    ours = momentum.block_matrix(system, matrices, np.tile(np.eye(d), (groups.size, 1, 1))).rows
    u, v, own = ufl.TrialFunction(V), ufl.TestFunction(V), groups.repeat(d)
    strain = [ufl.sym(ufl.grad(each)) for each in (u, v)]
    whole = rows_of(assemble((ufl.inner(u, v) / 0.02 + 0.6 * ufl.inner(*strain)) * system.dx))
    kept = (own[:, None] == own) & (own >= 0)
    assert distance(ours.toarray(), whole.toarray() * kept) < 1e-13


def test_a_mesh_that_was_not_refined_has_no_coarser_one(box):
    for domain in (box(2, 8), box(3, 4), mesh_gen.square(size=0.1, refine=0).mesh):
        layout = StokesSystem(*taylor_hood(domain), [], Coefficients()).layout
        assert refinements(layout.Q.dofmap.list, layout.p_halo)[0] == []


def test_the_levels_on_one_rank_and_on_three(mpirun):
    for ranks in (1, 3):
        done = mpirun(ranks, Path(__file__).with_name("levels_on_ranks.py"))
        assert done.returncode == 0, done.stderr
        for name, found in json.loads(done.stdout).items():
            assert found["nodes"] == found["expected nodes"], name
            assert max(found["errors"]) < 1e-12, (name, found)


def test_a_new_tau_keeps_the_meshs_aggregates(box, driven, monkeypatch):
    calls, aggregates = [], linear.aggregates
    monkeypatch.setattr(linear, "aggregates", lambda *a: calls.append(1) or aggregates(*a))
    V, Q, bcs, f = driven(box(2, 20), True)
    solver = StokesSolver(V, Q, bcs, 1, 1e-9)  # as for a flow's initial projection
    solver.update(tau=1)
    assert solver.solve(f).iterations <= 45
    assert len(calls) == 1


def test_a_flow_by_projection_finds_its_aggregates_once(box, monkeypatch):
    calls, aggregates = [], linear.aggregates
    monkeypatch.setattr(linear, "aggregates", lambda *a: calls.append(1) or aggregates(*a))
    case = {"mu": 0.1, "force": ["y", 0], "boundaries": {"default": {"velocity": [0, 0]}}}
    Flow(box(2, 12), case | {"time": {"end": 0.03, "step": 0.01}, "method": "projection"}).run()
    assert len(calls) == 1
