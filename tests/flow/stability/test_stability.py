"""Eigenvalues against exact ones and against runs in time, the onset, and what a user is told."""

import math
import sys
from types import SimpleNamespace

import h5py
import meshio
import numpy as np
import pytest
import yaml
from dolfinx.mesh import DiagonalType, create_unit_cube, create_unit_square
from mpi4py import MPI

from stokes_gen import ConvergenceError, Flow, InputError, load_results
from stokes_gen._flow.case.stability import Stability
from stokes_gen._flow.stability.onset import find_onset
from stokes_gen._study.report.__main__ import main as report

CRITICAL = 8 * math.pi**4
"""The Rayleigh number at which one roll sets in, in a square between stress-free walls."""

LAYER = {
    "parameters": {"rayleigh": 1000, "idle": 1},
    "mu": 1,
    "force": [0, "rayleigh*T"],
    "where": {"floor": "y == 0", "roof": "y == 1"},
    "boundaries": {"default": "slip"},
    "scalars": {
        "T": {
            "diffusivity": 1,
            "initial": "1 - y",
            "boundaries": {"floor": {"value": 1}, "roof": {"value": 0}},
        }
    },
    "probes": {"side": [0.1, 0.5]},
}


def roll(rayleigh):
    """Return that roll's growth rate."""
    return math.sqrt(rayleigh / 2) - 2 * math.pi**2


def layer(**keys):
    mesh = create_unit_square(MPI.COMM_SELF, 6, 6, diagonal=DiagonalType.crossed)
    return Flow(mesh, LAYER | keys)


def ran(flow):
    flow.run()
    return flow


def onset(low, high, parameter="rayleigh"):
    return {"modes": 2, "onset": {"parameter": parameter, "between": [low, high]}}


def test_a_heated_layer_has_the_exact_modes_and_grows_at_their_rate():
    flow = ran(layer(stability={"modes": 2}))
    # The second is heat that diffuses to the floor and the roof, and moves nothing.
    expected = [[roll(1000), 0], [-(math.pi**2), 0]]
    assert np.array(flow.stability["eigenvalues"]) == pytest.approx(np.array(expected), abs=0.02)
    assert flow.stability["verdict"].startswith("UNSTABLE")
    assert "two-dimensional" in flow.stability["disturbances"]
    assert "slip boundary" in flow.stability["disturbances"]
    assert not any("may be unstable" in each for each in flow.notices)
    u = flow.mode().real.u
    x, y, _ = np.pi * u.function_space.tabulate_dof_coordinates().T
    exact = np.column_stack([np.sin(x) * np.cos(y), -np.cos(x) * np.sin(y)]).ravel()
    assert u.x.array * np.sign(u.x.array @ exact) == pytest.approx(exact, abs=0.01)
    with pytest.raises(InputError, match="no mode 2; only 2 were found"):
        flow.mode(2)

    history = ran(flow.in_time({"time": {"end": 0.3}, "disturbance": 1e-3})).history
    rate = np.polyfit(history["time"], np.log(history["kinetic_energy"]), 1)[0] / 2
    assert rate == pytest.approx(flow.mode().eigenvalue.real, rel=0.005)


def test_a_windkessel_rings_at_the_rate_that_a_run_in_time_shows(channel):
    vessel = {"windkessel": {"proximal": 0.05, "distal": 20, "capacitance": 0.5}}
    ends = {"inlet": {"pressure": 2}, "outlet": vessel, "default": "wall"}
    flow = ran(channel(mu=0.02, boundaries=ends, stability={"modes": 1}))
    value = flow.mode().eigenvalue
    assert value.imag > abs(value.real)
    keys = {"time": {"end": 3, "step": 0.05, "order": 3}, "disturbance": 1e-3}
    rates = ran(flow.in_time(keys)).history["flow_rates/outlet"][10::5]
    # Differences of an oscillation at equal intervals obey a recurrence, whose roots are exp(λΔt).
    d = np.diff(rates)
    a, b = np.linalg.lstsq(np.column_stack([d[1:-1], d[:-2]]), d[2:])[0]
    assert np.log(max(np.roots([1, -a, -b]), key=np.imag)) / 0.25 == pytest.approx(value, rel=0.005)


def test_a_reaction_may_run_away_from_its_scalars_bound():
    weed = {"diffusivity": 1, "source": "4000*T*(1 - T)", "boundaries": {"floor": {"value": 0}}}
    flow = ran(layer(force=[0, 0], scalars={"T": weed}, stability={"modes": 1}))
    assert flow.mode().eigenvalue == pytest.approx(4000 - math.pi**2 / 4, abs=0.1)


def test_in_3d_the_fast_solver_finds_what_a_factorisation_finds():
    mesh = create_unit_cube(MPI.COMM_SELF, 3, 3, 3)
    lid = {"velocity": ["16*x*(1 - x)*z*(1 - z)", 0, 0]}
    case = {"mu": 0.03, "where": {"lid": "y == 1"}, "boundaries": {"lid": lid, "default": "wall"}}
    fast, direct = (
        ran(Flow(mesh, case | {"stability": {"modes": 3}, "method": each})).stability
        for each in ("fast", "direct")
    )
    assert (fast["solver"], direct["solver"]) == ("fast", "direct")
    assert np.array(fast["eigenvalues"]) == pytest.approx(np.array(direct["eigenvalues"]), abs=1e-3)
    assert fast["verdict"].startswith("stable")


def test_the_onset_is_found_and_leaves_the_flow_as_it_was():
    flow = ran(layer(stability=onset(500, 900)))
    assert flow.stability["onset"] == pytest.approx(CRITICAL, rel=2e-3)
    assert flow.stability["eigenvalues"][0] == pytest.approx([0, 0], abs=1e-3)
    assert flow.stability["verdict"].startswith("lost above rayleigh = 7")
    assert flow.parameters["rayleigh"] == 1000


def test_the_onset_follows_the_state_of_rest_far_beyond_where_it_is_stable():
    mesh = create_unit_square(MPI.COMM_SELF, 6, 6)  # Its one-sided diagonals nudge the roll.
    keys = {"parameters": {"rayleigh": 300}, "stability": onset(300, 5000)}
    flow = ran(Flow(mesh, LAYER | keys))
    assert flow.stability["onset"] == pytest.approx(CRITICAL, rel=2e-3)
    assert not flow.notices


@pytest.mark.parametrize("idle", [-0.2, -0.43, -1.0, -3.0])
def test_a_mode_that_the_parameter_leaves_alone_does_not_mislead_the_onset(idle):
    def flow(value):
        return SimpleNamespace(
            growth=complex(max(idle, 2.66 * (value - 2.087))),
            varied=lambda values: flow(values["a"]),
            solve=lambda *_, **__: SimpleNamespace(converged=True, notices=[]),
        )

    def spectrum(of, *_):
        return SimpleNamespace(values=[of.growth], leaders={0: of.growth})

    asked = Stability(onset=SimpleNamespace(parameter="a", between=(0, 30)))
    assert find_onset(flow(0), asked, spectrum, None).value == pytest.approx(2.087, rel=1e-4)


@pytest.mark.parametrize(
    ("between", "message"),
    [((100, 300), "is stable at both.*higher"), ((900, 1200), "is unstable at both.*lower")],
)
def test_an_onset_outside_the_range_says_where_to_look(between, message):
    with pytest.raises(ConvergenceError, match=f"the onset is not between rayleigh.*{message}"):
        layer(stability=onset(*between)).run()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"stability": onset(1, 2, "idle")}, "nothing uses the parameter idle"),
        ({"stability": onset(1, 2, "raleigh")}, "no parameter raleigh. Did you mean rayleigh"),
        ({"stability": onset(1, 1)}, "between: expected two different numbers"),
        ({"stability": {"modes": 0}}, "stability.modes: expected"),
        ({"stability": True, "time": {"end": 1}}, "only a steady flow has eigenvalues"),
        ({"disturbance": 0.1, "time": {"end": 1}}, "disturbance: there is no mode to add"),
    ],
)
def test_what_cannot_be_done_is_refused_before_the_solve(keys, message):
    with pytest.raises(InputError, match=message):
        layer(**keys)


def test_only_stability_needs_slepc(monkeypatch):
    monkeypatch.setitem(sys.modules, "slepc4py", None)
    layer()
    with pytest.raises(InputError, match="stability needs slepc4py"):
        layer(stability=True)


def test_a_flow_that_may_be_unstable_says_so_unasked(channel):
    def warned(flow):
        return any("may be unstable" in each and "stability" in each for each in ran(flow).notices)

    assert warned(layer())
    assert not warned(layer(parameters={"rayleigh": 300}))
    assert not warned(layer(parameters={"rayleigh": -1e4}))
    assert not warned(channel(mu=0.005))
    assert warned(channel(mu=1e-4, initial=["4*y*(1 - y)", 0]))
    driven = {"floor": {"velocity": ["x*(2 - x)", 0]}, "default": "wall"}
    assert not warned(channel(mu=0.1, boundaries=driven))
    assert warned(channel(mu=0.002, boundaries=driven))


def test_two_ranks_write_the_modes_from_which_one_rank_goes_on(app, app_on_ranks, tmp_path):
    (tmp_path / "square.geo").write_text(
        'SetFactory("OpenCASCADE"); Rectangle(1) = {0, 0, 0, 1, 1}; Mesh.MeshSizeMax = 0.12;\n'
    )
    (tmp_path / "layer.yaml").write_text(yaml.safe_dump(LAYER | {"mesh": "square.geo"}))
    line = ["case=layer.yaml", "stability.modes=2", "output.picture=false"]
    app_on_ranks(2, [*line, "folder=two"], cwd=tmp_path)
    done = app(*line[:2], "folder=one", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert "UNSTABLE: a mode that does not oscillate" in done.stdout
    with h5py.File(tmp_path / "one/result.h5") as one, h5py.File(tmp_path / "two/result.h5") as two:
        values = one["stability/eigenvalues"][:]
        assert two["stability/eigenvalues"][:] == pytest.approx(values, abs=1e-4)
    assert values[0, 0] == pytest.approx(roll(1000), abs=0.02)
    mode = meshio.read(tmp_path / "one/modes/mode_1.vtu").point_data
    assert np.linalg.norm(mode["velocity"], axis=1).max() == pytest.approx(1) and "T" in mode
    assert load_results(tmp_path / "one")["stability.verdict"][0].startswith("UNSTABLE")
    report([str(tmp_path / "one")])
    page = (tmp_path / "one/report/index.html").read_text()
    assert "UNSTABLE" in page and "The rightmost eigenvalues" in page

    later = ["restart=two", "time.end=0.2", "time.step=0.01", "folder=later"]
    assert "only a steady flow has eigenvalues" in app(*later, cwd=tmp_path).stderr
    done = app(*later, "disturbance=1e-3", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    with h5py.File(tmp_path / "later/result.h5") as result:
        first, *_, last = result["history/kinetic_energy"]
    assert math.log(last / first) / 0.38 == pytest.approx(values[0, 0], rel=0.02)
