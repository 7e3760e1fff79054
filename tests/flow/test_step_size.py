"""The step that follows its error."""

import itertools
import xml.etree.ElementTree as ElementTree

import meshio
import numpy as np
import pytest
from dolfinx.mesh import create_unit_square
from mpi4py import MPI

from stokes_gen import ConvergenceError
from stokes_gen._flow.schemes.step_solver import StepSolver
from validation.exact import time_errors


def fed(channel, inflow, time, **keys):
    inlet = {"velocity": [f"4*y*(1 - y)*({inflow})", 0] if isinstance(inflow, str) else inflow}
    boundaries = {"inlet": inlet, "outlet": "outflow", "default": "wall"}
    return channel(boundaries=boundaries, time=time, probes={"in": [0.5, 0.4]}, **keys)


def finished(flow):
    flow.run()
    return flow.history


def test_a_tenth_of_the_tolerance_gives_a_several_times_smaller_error():
    square = create_unit_square(MPI.COMM_SELF, 2, 2)
    times = ({"end": 4, "tolerance": 10.0**-k, "max_step": 1} for k in range(3, 8))
    errors = [time_errors(square, time)[0] for time in times]
    assert all(3 < before / after < 30 for before, after in itertools.pairwise(errors))


@pytest.mark.parametrize(
    "pulse", ["if(abs(t - 50.3) < 0.1, cos(5*pi*(t - 50.3))^2, 0)", "exp(-((t - 50.3)/0.05)^2)"]
)
def test_a_short_pulse_into_still_fluid_is_not_missed(channel, pulse):
    history = finished(fed(channel, pulse, {"end": 100, "tolerance": 1e-4}))
    assert history["flow_rates/outlet"].max() == pytest.approx(2 / 3, rel=0.02)
    assert len(history["time"]) < 600


def test_a_jump_is_found_and_the_flow_starts_afresh_from_it(channel):
    late = finished(fed(channel, "t > 0.33", {"end": 1.33}))
    prompt = finished(fed(channel, "1", {"end": 1}))
    assert np.abs(late["time"] - 0.33).min() < 1e-9
    name = "probes/in/velocity"
    assert late[name][-1] == pytest.approx(prompt[name][-1], abs=1e-5)
    assert np.abs(late["probes/in/pressure"]).max() < 2


def test_a_kink_costs_few_steps_and_no_accuracy(channel):
    steered = finished(fed(channel, "max(0, min(t - 0.5, 1))", {"end": 2}))
    short = finished(fed(channel, "max(0, min(t - 0.5, 1))", {"end": 2, "step": 2e-3}))
    name = "probes/in/velocity"
    assert steered[name][-1] == pytest.approx(short[name][-1], abs=2e-5)
    assert len(steered["time"]) < 200


def test_still_water_under_a_changing_gravity_takes_the_longest_steps(channel):
    water = {"rho": 1000, "mu": 1e-3, "force": ["1e4*cos(t)", "-9.81*rho"]}
    history = finished(channel(boundaries={"default": "wall"}, time={"end": 10}, **water))
    assert len(history["time"]) < 120 and history["kinetic_energy"].max() < 1e-20


def test_a_flow_that_settles_takes_ever_longer_steps(channel):
    history = finished(fed(channel, "1", {"end": 1e5}))
    assert history["cfl"].max() > 1000 and len(history["time"]) < 400
    assert history["probes/in/velocity"][-1] == pytest.approx([0.96, 0], abs=1e-6)


def test_the_history_shows_a_peak_force(channel):
    shaken = {"default": {"velocity": ["sin(t)", 0]}}
    time = {"end": 14, "max_step": 14}
    history = finished(channel(boundaries=shaken, time=time, forces=["default"]))
    for half in range(1, 5):
        near = np.abs(history["time"] - half * np.pi) < 1
        assert np.abs(history["forces/default"][near, 0]).max() == pytest.approx(2, rel=5e-4)


def test_a_solve_that_fails_is_repeated_with_a_shorter_step(channel, monkeypatch):
    solve, failures = StepSolver.solve, [0]

    def unreliable(*arguments):
        if failures[0]:
            failures[0] -= 1
            raise ConvergenceError("no luck")
        return solve(*arguments)

    monkeypatch.setattr(StepSolver, "solve", unreliable)
    flow = fed(channel, "1", {"end": 1})
    flow.run(lambda flow: flow.t > 0.5)
    failures[0] = 1
    flow.run(lambda flow: True)
    before, after = np.diff(flow.history["time"][-3:])
    assert after < 0.6 * before
    failures[0] = 100
    with pytest.raises(ConvergenceError, match="no luck"):
        flow.run()


def test_a_controller_that_acts_after_each_step_gets_the_cfl_number(channel):
    valve = [1.0]
    flow = fed(channel, lambda x, t: [4 * valve[0] * x[1] * (1 - x[1]), 0], {"end": 1})
    flow.run(lambda flow: valve.insert(0, 1 + flow.t / 2))
    assert len(flow.history["time"]) < 250
    assert any("follows the CFL number" in notice for notice in flow.notices)


def test_fields_are_written_at_the_very_times_asked_for(cli, tmp_path):
    (tmp_path / "box.geo").write_text(
        'SetFactory("OpenCASCADE"); Rectangle(1) = {0, 0, 0, 1, 1}; Mesh.MeshSizeMax = 0.5;'
    )
    (tmp_path / "box.yaml").write_text(
        "mesh: box.geo\nmu: 1\nboundaries: {default: {velocity: [sin(t), 0]}}\n"
        "time: {end: 1, max_step: 1}\noutput: {interval: 0.03}\n"
    )
    done = cli("case=box.yaml", "folder=run", "output.picture=false", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert "order 4 in" in done.stdout + done.stderr
    frames = ElementTree.parse(tmp_path / "run/fields.pvd").findall("Collection/DataSet")
    times = [float(frame.get("timestep")) for frame in frames]
    assert times == [*(round(0.03 * k, 2) for k in range(1, 34)), 1]
    for t, frame in zip(times, frames, strict=True):
        grid = meshio.read(tmp_path / "run" / frame.get("file"))
        assert grid.point_data["velocity"][:, 0] == pytest.approx(np.sin(t), abs=1e-5)
        pressure = np.cos(t) * (0.5 - grid.points[:, 0])
        assert grid.point_data["pressure"].ravel() == pytest.approx(pressure, abs=1e-4)

    words = "output.interval=1e-9", "time.step=0.25", "output.picture=false"
    done = cli("case=box.yaml", "folder=each", *words, cwd=tmp_path)
    assert "no step gets several" in done.stdout + done.stderr
    assert len(list((tmp_path / "each/fields").iterdir())) == 4
