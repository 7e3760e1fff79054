"""Each fallback of a flow's solve: it happens, and the answer is that of the usual way."""

import itertools
import math

import numpy as np
import pytest
from dolfinx.mesh import create_rectangle, create_unit_square
from mpi4py import MPI

from stokes_gen import ConvergenceError, Flow
from stokes_gen._flow.physics.problem import Problem
from stokes_gen._flow.steady import coarse, dynamics, reynolds, search
from stokes_gen._nonlinear import continuation
from stokes_gen._nonlinear.newton import Newton
from stokes_gen._nonlinear.problem import OutOfRangeError
from stokes_gen._nonlinear.pseudo_time import ByChange, ByResidual
from stokes_gen._solver.coupled import CoupledSolver
from stokes_gen._solver.krylov import Krylov
from stokes_gen._solver.oseen import coarse_solver
from stokes_gen._solver.oseen.switching import Switching
from stokes_gen._solver.outcome import Outcome
from stokes_gen._solver.scalar import ScalarInverse

SIDES = {"left": "x == 0", "right": "x == 1", "top": "y == 1"}
LID = {"top": {"velocity": ["16*x^2*(1 - x)^2", 0]}, "default": "wall"}
HEATED = {"diffusivity": 1, "boundaries": {"left": {"value": 1}, "right": {"value": 0}}}
CARREAU = {"carreau": {"mu_0": 4e-3, "mu_inf": 1e-3, "lam": 10, "n": 0.5}}


def solved(cells, **keys):
    """A flow in the unit square that has been run; by default the lid drives it."""
    mesh = create_unit_square(MPI.COMM_SELF, cells, cells)
    flow = Flow(mesh, {"where": SIDES, "boundaries": LID} | keys)
    flow.run()
    return flow


def said(flow, words):
    return sum(words in notice for notice in flow.notices)


def assert_same(flow, expected, within=1e-7):
    for ours, theirs in zip(
        (flow.u, flow.p, *flow.scalars.values()),
        (expected.u, expected.p, *expected.scalars.values()),
        strict=True,
    ):
        assert ours.x.array == pytest.approx(theirs.x.array, abs=within * abs(theirs.x.array).max())


@pytest.fixture
def watch(monkeypatch):
    """``watch(class, name, note)`` is a list, to which each call adds ``note(result, *args)``."""

    def start(owner, name, note):
        method, calls = getattr(owner, name), []

        def watched(*args, **keys):
            result = method(*args, **keys)
            calls.append(note(result, *args))
            return result

        monkeypatch.setattr(owner, name, watched)
        return calls

    return start


def test_a_guess_that_leads_nowhere_gives_way_to_rest():
    flow, usual = solved(8, mu=5e-3, initial=["100*sin(9*y)", "100*cos(7*x)"]), solved(8, mu=5e-3)
    assert said(flow, "the search began again from rest") == 1 and not usual.notices
    assert flow.history["iterations"][0] > usual.history["iterations"][0]
    assert_same(flow, usual)


def test_carreaus_law_is_continued_on_the_coarse_level(monkeypatch, watch):
    def note(_, strategy, newton, now, *rest):
        return type(newton.problem), now.parameters.inertia

    steps = watch(continuation.Continuation, "advance", note)
    flow = solved(16, mu=CARREAU)
    levels, shares = zip(*steps, strict=True)
    assert set(levels) == {coarse.CoarseProblem}
    assert shares[0] < 0.5 and shares[-1] == 1
    assert len(flow.notices) == said(flow, "may be unstable")

    monkeypatch.setattr(search, "CREEPING", math.inf)
    in_pseudo_time = solved(16, mu=CARREAU)
    assert flow.history["iterations"][0] < in_pseudo_time.history["iterations"][0]
    assert_same(flow, in_pseudo_time)


@pytest.mark.parametrize("mu", [1e-3, CARREAU], ids=["constant", "carreau"])
def test_a_continuation_that_has_spent_its_steps_does_not_go_on(mu):
    mesh = create_unit_square(MPI.COMM_SELF, 8, 8)
    case = {"mu": mu, "where": SIDES, "boundaries": LID, "method": "direct", "max_iterations": 3}
    with pytest.raises(ConvergenceError, match="The continuation came to"):
        (flow := Flow(mesh, case)).run()
    assert not said(flow, "pseudo-time")


@pytest.mark.parametrize(
    ("mu", "controller"), [(2e-3, ByResidual), (CARREAU, ByChange)], ids=["constant", "carreau"]
)
def test_a_continuation_that_stalls_gives_way_to_pseudo_time(monkeypatch, watch, mu, controller):
    usual = solved(12, mu=mu)
    monkeypatch.setattr(continuation, "_LEAST_STEP", math.inf)
    shifts = watch(controller, "advance", lambda _, strategy, *rest: strategy.shift)
    flow = solved(12, mu=mu)
    assert [said(each, "went on in pseudo-time") for each in (usual, flow)] == [0, 1]
    assert shifts[0] > 100 * shifts[-1]
    assert_same(flow, usual)


def test_a_fine_level_that_cannot_follow_goes_back_and_climbs_itself(monkeypatch, watch):
    usual, correct, tried = solved(12, mu=2e-3), reynolds.ReynoldsContinuation._correct, []

    def failing_once(way, start):
        tried.append(start.parameter)
        return correct(way, start) if len(tried) > 1 else None

    monkeypatch.setattr(reynolds.ReynoldsContinuation, "_correct", failing_once)
    levels = watch(continuation.Continuation, "advance", lambda *args: type(args[2].problem))
    flow = solved(12, mu=2e-3)
    assert tried == [1, tried[1], 1] and tried[1] < 0.75
    assert levels[-1] is Problem and len(flow.notices) == said(flow, "may be unstable")
    assert_same(flow, usual)


def test_gauss_seidel_that_swings_gives_way_to_pseudo_time(monkeypatch):
    case = {"mu": 1, "equations": "stokes", "force": [0, "1e5*T"], "scalars": {"T": HEATED}}
    flow = solved(8, boundaries={"default": "slip"}, **case)
    monkeypatch.setattr(dynamics, "_RELAXED", 0.2)
    damped = solved(8, boundaries={"default": "slip"}, **case)
    assert [said(each, "Gauss–Seidel did not settle") for each in (flow, damped)] == [1, 0]
    assert_same(flow, damped)


def test_scalars_whose_first_step_leads_out_of_range_take_small_steps(monkeypatch):
    case = {"mu": 0.71, "force": [0, "710*T"], "scalars": {"T": HEATED}}
    usual = solved(6, boundaries={"default": "wall"}, **case)

    def out_of_range(*_):
        raise OutOfRangeError("mu: must be positive")

    monkeypatch.setattr(dynamics.Dynamics, "_carried", out_of_range)
    flow = solved(6, boundaries={"default": "wall"}, **case)
    assert said(flow, "first step led out of range") == 1 and not usual.notices
    assert_same(flow, usual)


def test_a_step_that_leads_out_of_a_laws_range_is_halved(watch):
    """The stress is s/√(1 − s²) at the shear rate s, which therefore stays below 1."""
    shares = watch(Newton, "move", lambda result, *_: result[1])
    channel = {"periodic": [["left", "right"]], "force": [5, 0], "boundaries": {"default": "wall"}}
    flow = solved(16, mu="1/sqrt(1 - shear_rate^2)", initial=["0.1*y*(1 - y)", 0], **channel)
    assert shares[0] < 1 and shares[-1] == 1
    y = flow.u.function_space.tabulate_dof_coordinates()[:, 1]
    exact = (np.hypot(1, 2.5) - np.hypot(1, 5 * (y - 0.5))) / 5
    assert flow.u.x.array[::2] == pytest.approx(exact, abs=1e-3)


def test_a_coarse_level_that_fails_in_the_continuation_is_factorised(monkeypatch):
    usual = solved(12, mu=5e-3)
    monkeypatch.setitem(coarse_solver._FACTORISED, 2, 30)
    monkeypatch.setattr(coarse, "_KRYLOV_STEPS", 1)
    flow = solved(12, mu=5e-3)
    assert said(flow, "more of that level is factorised") == 1 and not usual.notices
    assert_same(flow, usual)


@pytest.mark.parametrize("time", ["steady", {"end": 0.3, "step": 0.1}], ids=["steady", "in time"])
def test_scalars_whose_preconditioner_fails_are_factorised(monkeypatch, time):
    case = {"mu": 0.02, "scalars": {"T": HEATED}, "time": time}
    usual, apply = solved(6, **case), ScalarInverse.apply
    monkeypatch.setattr(ScalarInverse, "apply", lambda own, r: apply(own, r) * own.exact)
    flow = solved(6, **case)
    assert said(flow, "so they are factorised") == 1 and not usual.notices
    assert_same(flow, usual)


def test_old_factors_of_scalars_are_renewed_before_any_are_made_exact(monkeypatch, watch):
    case = {"mu": 0.02, "scalars": {"T": HEATED}, "time": {"end": 1, "step": 0.1}}
    usual, apply = solved(6, **case), ScalarInverse.apply
    fresh = watch(CoupledSolver, "_follow", lambda built, _: "scalars" in built)
    monkeypatch.setattr(ScalarInverse, "apply", lambda own, r: apply(own, r) * fresh[-1])
    flow = solved(6, **case)
    assert not all(fresh) and not flow.notices
    assert_same(flow, usual)


def test_a_solve_that_fails_with_an_old_preconditioner_is_repeated_with_a_new_one(monkeypatch):
    usual, reduce, stale = solved(8, mu=0.01), Krylov.reduce, []

    def failing_if_stale(method, r, *rest):
        stale.append(method.is_stale())
        return (0 * r, Outcome(False, 1, [1.0, 1.0])) if stale[-1] else reduce(method, r, *rest)

    monkeypatch.setattr(Krylov, "reduce", failing_if_stale)
    flow = solved(8, mu=0.01)
    assert any(stale) and not flow.notices
    assert flow.history["iterations"][0] <= usual.history["iterations"][0] + 1
    assert_same(flow, usual)


def test_steps_switch_to_the_sturdy_preconditioner_and_back(watch):
    """The lid slows down to a hundredth, and the CFL number with it."""
    lid = {"top": {"velocity": ["16*x^2*(1 - x)^2*if(t < 10, 1, 0.01)", 0]}, "default": "wall"}
    time = {"end": 60, "step": 3, "convection": "implicit"}
    case = {"mu": 2e-3, "boundaries": lid, "time": time, "rtol": 1e-10}
    sturdy = watch(Switching, "_attempt", lambda _, own, method, *rest: method is own._sturdy)
    flow = solved(10, **case)
    assert [kind for kind, _ in itertools.groupby(sturdy)] == [False, True, False]
    assert_same(flow, solved(10, **case, method="direct"))


def test_newtons_method_stops_at_the_round_off_floor_with_a_notice():
    mesh = create_rectangle(MPI.COMM_SELF, [[0, 0], [1e4, 1]], (12, 4))
    ends = {"inlet": {"flow_rate": 1}, "outlet": "outflow", "default": "wall"}
    case = {"mu": 1, "where": {"inlet": "x == 0", "outlet": "x == 1e4"}, "boundaries": ends}
    flow = Flow(mesh, case | {"rtol": 1e-14})
    flow.run()
    residual = flow.history["residual"][0]
    assert residual > 1e-14
    assert said(flow, f"the residual is {residual:.1e} of the right side") == 1
    x = flow.p.function_space.tabulate_dof_coordinates()[:, 0]
    assert flow.p.x.array == pytest.approx(12 * (1e4 - x), abs=1e-4)
