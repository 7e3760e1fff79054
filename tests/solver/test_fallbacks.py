"""Each fallback of the linear solvers: it happens, it says so, and the answer is that of MUMPS."""

import pytest
from dolfinx import fem
from dolfinx.mesh import create_rectangle
from mpi4py import MPI

from stokes_gen import ConvergenceError, StokesSolver
from stokes_gen._solver import fgmres, krylov, round_off
from stokes_gen._solver.oseen import coarse_solver, two_level


def said(solution, words):
    return sum(words in notice for notice in solution.notices)


def stream(V):
    """A uniform wind along x."""
    w = fem.Function(V)
    w.x.array[::2] = 1
    return w


@pytest.fixture
def duct(driven):
    """``duct(length)`` gives V, Q and bcs for Poiseuille's flow, with the pressure gradient −8."""

    def make(length):
        return driven(create_rectangle(MPI.COMM_SELF, [[0, 0], [length, 1]], (12, 4)), True)[:3]

    return make


def assert_poiseuille(solution, length):
    """The outlet is free of stress, which disturbs the flow a little."""
    y = solution.u.function_space.tabulate_dof_coordinates()[:, 1]
    x = solution.p.function_space.tabulate_dof_coordinates()[:, 0]
    assert solution.u.x.array[::2] == pytest.approx(4 * y * (1 - y), abs=1e-4)
    assert solution.p.x.array == pytest.approx(8 * (length - x), abs=1e-4 * length)


@pytest.mark.parametrize("convection", [False, True])
def test_single_precision_gives_way_to_double_and_stays_there(duct, convection):
    V, Q, bcs = duct(1e4)
    solver = StokesSolver(V, Q, bcs, rtol=1e-6, wind=stream(V) if convection else None)
    first, second = solver.solve(), solver.solve()
    assert [said(each, "going on in double") for each in (first, second)] == [1, 0]
    for each in (first, second):
        assert each.residual <= 1e-6
        assert_poiseuille(each, 1e4)


@pytest.mark.parametrize("method", ["fast", "direct"])
def test_the_round_off_floor_counts_as_converged_with_a_notice(duct, monkeypatch, method):
    solver = StokesSolver(*duct(1e3), method=method, rtol=1e-12)
    solution = solver.solve()
    assert solution.converged and solution.residual > 1e-12
    assert said(solution, f"the residual is {solution.residual:.1e} of the right side") == 1
    assert_poiseuille(solution, 1e3)

    monkeypatch.setattr(round_off, "_FLOOR", 0)
    with pytest.raises(ConvergenceError):
        solver.solve()


def test_a_solve_that_is_cut_short_is_not_taken_for_the_floor(duct):
    with pytest.raises(ConvergenceError, match="max_iterations=15") as failure:
        StokesSolver(*duct(1e3), max_iterations=15).solve()
    assert not said(failure.value.solution, "as small as rounding allows")


def test_cycles_that_are_too_short_grow(box, driven, distance, monkeypatch):
    monkeypatch.setattr(two_level, "CYCLE", 2)
    V, Q, bcs, f = driven(box(2, 8), True)

    def solve(method="fast"):
        return StokesSolver(V, Q, bcs, mu=2e-3, method=method, wind=stream(V)).solve(f)

    grown = solve()
    assert said(grown, "the FGMRES cycles grew to") == 1
    assert distance(grown, solve("direct")) < 1e-7

    monkeypatch.setattr(fgmres, "_SLOW", 1)
    short = solve()
    assert not short.notices and short.iterations > grown.iterations


@pytest.mark.parametrize(("factorised", "notices"), [(30, 1), (4000, 0)])
def test_a_slow_coarse_level_is_factorised_unless_it_is_already(
    box, driven, distance, monkeypatch, factorised, notices
):
    monkeypatch.setitem(coarse_solver._FACTORISED, 2, factorised)
    monkeypatch.setattr(two_level.TwoLevel, "patience", 3)
    monkeypatch.setattr(krylov, "_PROGRESS", 0)
    V, Q, bcs, f = driven(box(2, 12), True)
    solver, direct = (
        StokesSolver(V, Q, bcs, mu=0.01, method=each, wind=stream(V)) for each in ("fast", "direct")
    )
    first, second = solver.solve(f), solver.solve(f)
    assert said(first, "more of that level is factorised") == notices and not second.notices
    assert solver._method.preconditioner.coarse.solver.exact
    assert distance(first, direct.solve(f)) < 1e-7
