"""``update`` changes the coefficients, and the default method keeps its set-up."""

import math

import pytest
from dolfinx import fem
from mpi4py import MPI

from benchmarks.cases import boundary_layer
from stokes_gen import InputError, StokesSolver
from stokes_gen._solver.fast import method as fast


@pytest.mark.parametrize("shape", ["square", "cube", "layer"])
@pytest.mark.parametrize(
    ("before", "after", "kept"),
    [
        ((1.0, 0.1), (1.0, 0.17), True),
        ((1.0, 0.1), (1e-6, 7e4), True),
        ((1.0, math.inf), (1e3, math.inf), True),
        ((1.0, 1e-14), (1.0, 1e-8), True),  # from a flow's initial projection to its first step
        ((1.0, 1e-14), (1.0, 1e-2), False),
        ((1.0, 0.1), (1e-3, 0.1), False),
        ((1.0, 0.1), (1.0, math.inf), False),
    ],
)
def test_it_solves_like_a_new_solver(
    box, driven, distance, monkeypatch, shape, before, after, kept
):
    meshes = {"square": lambda: box(2, 16, True), "cube": lambda: box(3, 4)}
    domain = meshes[shape]() if shape in meshes else boundary_layer(MPI.COMM_SELF, 0.2, 50)
    V, Q, bcs, f = driven(domain, True)
    solver, fresh = StokesSolver(V, Q, bcs, *before), StokesSolver(V, Q, bcs, *after).solve(f)
    solver.solve(f)
    set_ups, cycle = [], fast.VelocityCycle
    monkeypatch.setattr(fast, "VelocityCycle", lambda *a: set_ups.append(a) or cycle(*a))
    solver.update(mu=after[0], tau=after[1])
    assert len(set_ups) == (not kept)
    solution = solver.solve(f)
    assert distance(solution, fresh) < 1e-6
    assert solution.iterations <= 1.3 * fresh.iterations


@pytest.mark.parametrize("method", ["fast", "direct", "coupled"])
def test_it_reads_constants_again_and_a_refusal_changes_nothing(box, driven, distance, method):
    V, Q, bcs, f = driven(box(2, 6), False)
    mu = fem.Constant(V.mesh, 1.0)
    solver = StokesSolver(V, Q, bcs, mu, 0.1, method)
    mu.value = 0.3
    solver.update()
    for change, message in ({"tau": -1}, "tau must be a positive"), ({"nu": 1}, "takes mu, tau"):
        with pytest.raises(InputError, match=message):
            solver.update(**change)
    solver.update()
    assert distance(solver.solve(f), StokesSolver(V, Q, bcs, 0.3, 0.1, "direct").solve(f)) < 1e-6


def test_it_refuses_a_steady_flow_that_nothing_holds(box, driven):
    solver = StokesSolver(*driven(box(2, 3), False)[:2], [], tau=1)
    with pytest.raises(InputError, match="no unique solution"):
        solver.update(tau=math.inf)
