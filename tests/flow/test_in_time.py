import numpy as np
import pytest
from dolfinx import cpp, fem
from dolfinx.mesh import create_unit_cube, create_unit_square
from mpi4py import MPI

from stokes_gen import ConvergenceError, Flow
from stokes_gen._flow.schemes.recycling import Corrections
from validation.exact import largest_error, poiseuille_errors, time_errors

SWELLING = {
    "inlet": {"velocity": ["4*y*(1 - y)*(1 + sin(3*t)/2)", 0]},
    "outlet": "outflow",
    "default": "wall",
}


@pytest.fixture(scope="module")
def square():
    return create_unit_square(MPI.COMM_SELF, 3, 3)


def orders(mesh, rules, **settings):
    coarse, fine = (time_errors(mesh, {"end": 1} | rule, **settings) for rule in rules)
    return np.log2(np.divide(coarse[:2], fine[:2])), fine


@pytest.mark.parametrize("element", ["P2P1", "P3P2"])
def test_fixed_steps_are_of_second_order_from_the_first(square, element):
    rules = [{"step": 1 / n, "convection": "explicit"} for n in (64, 128)]
    found, _ = orders(square, rules, element=element)
    assert found == pytest.approx([2, 2], abs=0.1)


def test_varying_steps_are_of_second_order(square):
    rules = [{"step": "auto", "cfl": cfl, "max_step": 1} for cfl in (0.2, 0.1)]
    found, (_, _, times) = orders(square, rules)
    assert found == pytest.approx([2, 2], abs=0.15)
    assert np.unique(np.diff(times).round(9)).size > 10
    assert times[-1] == 1


def test_projection_converges_but_adds_a_splitting_error(square):
    rules = [{"step": 1 / 64}, {"step": 1 / 128}]
    # The pressure of its first few steps is only of first order.
    found, (split, _, _) = orders(square, rules, method="projection", after=0.25)
    assert found == pytest.approx([2, 2], abs=0.1)
    assert split > 2 * time_errors(square, {"end": 1} | rules[1])[0]


@pytest.mark.parametrize("method", ["fast", "projection"])
def test_a_flow_settles_to_poiseuille_flow(method):
    time = {"end": 4, "step": 0.02}
    assert max(poiseuille_errors(0.5, 1.0, 0.3, 1.0, 1.0, time=time, method=method)) < 1e-6


@pytest.mark.parametrize("method", ["direct", "schur", "coupled", "coupled_incomplete"])
def test_other_coupled_methods_give_the_same_history(channel, method):
    keys = {"boundaries": SWELLING, "time": {"end": 0.1, "step": 0.02}, "forces": ["floor"]}
    fast, other = channel(**keys), channel(method=method, **keys)
    fast.run()
    other.run()
    assert other.history["forces/floor"] == pytest.approx(fast.history["forces/floor"], abs=1e-5)
    assert other.history["residual"].max() <= 1e-8


def test_the_density_only_scales_the_forces(channel):
    keys = {"boundaries": SWELLING, "time": {"end": 0.3, "step": "auto"}, "forces": ["floor"]}
    light, heavy = channel(**keys), channel(mu=1e4, rho=1e6, **keys)
    light.run()
    heavy.run()
    assert heavy.history["time"] == pytest.approx(light.history["time"])
    forces = heavy.history["forces/floor"] / 1e6
    assert forces == pytest.approx(light.history["forces/floor"], abs=1e-4)


def test_the_forces_balance_the_change_of_momentum(channel):
    shaken = {"default": {"velocity": ["sin(t)", 0]}}
    flow = channel(rho=5, boundaries=shaken, time={"end": 0.2, "step": 0.01}, forces=["default"])
    flow.run()
    exact = -5 * 2 * np.cos(flow.history["time"])
    assert flow.history["forces/default"][:, 0] == pytest.approx(exact, rel=1e-4)


def test_a_sudden_start_puts_no_spike_into_the_pressure(channel):
    flow = channel(time={"end": 1e-3, "step": 1e-4}, probes={"in": [0, 0.5]})
    flow.run()
    # Accelerating the channel within one step would take a pressure of 13,000.
    assert np.abs(flow.history["probes/in/pressure"]).max() < 2


def test_an_automatic_step_follows_the_cfl_number(channel):
    flow = channel(boundaries=SWELLING, time={"end": 3, "step": "auto", "cfl": 0.15})
    flow.run()
    cfl, steps = flow.history["cfl"][20:-2], np.diff(flow.history["time"])[20:-2]
    assert 0.1 < cfl.min() < cfl.max() < 0.16
    assert steps.max() > 1.9 * steps.min()
    assert np.count_nonzero(np.abs(np.diff(steps)) > 1e-9) < len(steps) / 10


def test_earlier_corrections_save_iterations(channel, monkeypatch):
    def iterations():
        flow = channel(boundaries=SWELLING, time={"end": 0.2, "step": 0.002})
        flow.run()
        assert flow.history["residual"].max() <= 1e-8
        return flow.history["iterations"][20:].mean()

    guessed = iterations()
    monkeypatch.setattr(Corrections, "guess", lambda _, r: 0 * r)
    assert guessed < 0.7 * iterations()


@pytest.mark.parametrize("step", [0.01, 0.001])
def test_the_default_tolerance_leaves_far_less_error_than_the_step(channel, step):
    def last_fields(**keys):
        flow = channel(boundaries=SWELLING, initial=["4*y*(1 - y)", 0], **keys)
        flow.run()
        return flow.u.x.array, flow.p.x.array

    time = {"end": 40 * step, "step": step}
    default, tight = last_fields(time=time), last_fields(time=time, rtol=1e-13)
    shorter = last_fields(time=time | {"step": step / 2}, rtol=1e-13)
    for ours, solved, better in zip(default, tight, shorter, strict=True):
        assert 0 < np.abs(ours - solved).max() < 0.1 * np.abs(better - solved).max()


@pytest.mark.parametrize("method", ["fast", "projection"])
def test_a_flow_in_three_dimensions_follows_its_exact_solution(method):
    exact = ["y^2*cos(t)", "z^2*cos(t)", "x^2*cos(t)"]
    force = [f"-{b}^2*sin(t) + 2*{b}*{c}^2*cos(t)^2 - 2*mu*cos(t)" for b, c in ("yz", "zx", "xy")]
    case = {"mu": 0.1, "initial": exact, "force": force, "method": method}
    case |= {"boundaries": {"default": {"velocity": exact}}, "time": {"end": 0.2, "step": 0.01}}
    flow = Flow(create_unit_cube(MPI.COMM_SELF, 3, 3, 3), case)
    flow.run()
    x, y, z = flow.u.function_space.tabulate_dof_coordinates().T
    # The force is cubic, so that its interpolation leaves an error besides the step's.
    assert largest_error(flow.u, np.cos(0.2) * np.array([y, z, x]) ** 2) < 5e-4


def test_a_step_assembles_nothing(channel, monkeypatch):
    flow = channel(boundaries=SWELLING, time={"end": 0.2, "step": 0.01}, forces=["floor"])
    flow.run(lambda flow: flow.t > 0.015)
    for module, name in ((fem, "form"), (cpp.fem, "pack_coefficients"), (fem, "assemble_vector")):
        monkeypatch.setattr(module, name, None)
    flow.run()
    assert len(flow.history["time"]) == 20


def test_a_callback_can_pause_a_run_without_changing_it(channel):
    keys = {"boundaries": SWELLING, "time": {"end": 0.1, "step": 0.01}}
    whole, paused, seen = channel(**keys), channel(**keys), []
    whole.run(lambda flow: seen.append(flow.u.x.array.copy()) or 7)
    paused.run(lambda flow: flow.t >= 0.04)
    assert paused.t == 0.04
    assert paused.u.x.array == pytest.approx(seen[3], abs=1e-7)
    paused.run()
    assert paused.u.x.array == pytest.approx(seen[9], abs=1e-7)


def test_a_blow_up_stops_early_and_names_the_cfl_number(channel):
    flow = channel(
        mu=1e-3, boundaries=SWELLING, time={"end": 100, "step": 0.25, "convection": "explicit"}
    )
    with pytest.raises(ConvergenceError, match=r"blew up at t = .* CFL number rose from"):
        flow.run()
    assert flow.t < 10
    assert np.abs(flow.u.x.array).max() < 1e3


def test_a_viscous_flow_may_have_a_large_cfl_number(channel):
    flow = channel(mu=10, boundaries=SWELLING, time={"end": 100, "step": 2})
    flow.run()
    assert flow.history["cfl"].max() > 15


def test_a_blow_up_keeps_a_checkpoint_that_a_shorter_step_can_continue(app, tmp_path):
    (tmp_path / "box.geo").write_text(
        'SetFactory("OpenCASCADE"); Rectangle(1) = {0, 0, 0, 1, 1}; Mesh.MeshSizeMax = 0.125;'
    )
    (tmp_path / "box.yaml").write_text(
        "mesh: box.geo\nmu: 1e-3\nforce: [(0.5 - y), (x - 0.5)]\nboundaries: {default: wall}\n"
        "time: {end: 8, step: 0.1, convection: explicit}\noutput: {checkpoint_seconds: 1e-9}\n"
    )
    failed = app("case=box.yaml", "folder=first", cwd=tmp_path)
    assert failed.returncode == 1
    assert "CFL number rose" in failed.stderr
    assert "Traceback" not in failed.stderr
    shorter = "time.step=auto", "time.cfl=0.25"
    resumed = app("restart=first", *shorter, "output.picture=false", cwd=tmp_path)
    assert resumed.returncode == 0, resumed.stderr
