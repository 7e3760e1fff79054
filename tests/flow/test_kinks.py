"""Automatic steps on data with kinks: tables, and formulas with abs, min, max or mod."""

import numpy as np
import pytest

from stokes_gen._flow.case import build_case
from stokes_gen._flow.case.breakpoints import breakpoints
from stokes_gen._flow.checkpoint import read_checkpoint, write_checkpoint


def beat(t):
    return 0.5 + 0.5 * np.sin(2 * np.pi * t - 0.4) - 0.3 * np.cos(4 * np.pi * t)


@pytest.fixture
def table(tmp_path):
    def write(times, values, **keys):
        np.savetxt(tmp_path / "q.csv", np.column_stack([times, values]), delimiter=",")
        return {"q": {"file": tmp_path / "q.csv", **keys}}

    return write


@pytest.fixture
def pulsed(channel):
    def build(tables, rtol=None, **time):
        ends = {"inlet": {"flow_rate": "q(t)"}, "outlet": "outflow", "default": "wall"}
        keys = {"tables": tables, "boundaries": ends, "probes": {"in": [0.5, 0.2]}}
        return channel(time={"end": 1, **time}, **keys, **({"rtol": rtol} if rtol else {}))

    return build


def finished(flow):
    flow.run()
    return flow.history


@pytest.mark.parametrize(
    ("formula", "times"),
    [
        ("max(0, min(t - 0.5, 1))*y", [0.5, 1.5]),
        ("abs(sin(pi*t^2))", np.sqrt([1, 2, 3])),
        ("if(mod(t, 0.9) < 0.2, 1, 2)", [0.2, 0.9, 1.1, 1.8]),
        ("floor(t)", [1]),
        ("q(t)", [0.3, 0.7, 1, 1.3, 1.7]),
        ("q(1.4 - t/2)", [0.2, 0.8, 1.4]),
        ("q(mod(t, 0.8))", [0.3, 0.7, 0.8, 1.1, 1.5, 1.6, 1.9]),
        ("max(x, t) + sin(t)", []),
    ],
)
def test_breakpoints_are_found_to_rounding(table, formula, times):
    tables = table([0, 0.3, 0.7], [1, 3, 2], period=1)
    keys = {"mu": 1, "tables": tables, "boundaries": {"a": {"velocity": [formula, 0]}}}
    parts = build_case(keys | {"time": {"end": 1.95}}).boundaries["a"].value.parts
    assert breakpoints(parts, 1.95).times == pytest.approx(times, abs=1e-12)


def test_steps_end_on_a_tables_rows_and_beat_as_many_fixed_ones(table, pulsed):
    rows = np.linspace(0, 1, 33)
    tables = table(rows, beat(rows))
    own, fixed, fine = (
        finished(pulsed(tables, **time)) for time in ({}, {"step": 1 / 128}, {"step": 1 / 384})
    )
    assert np.isin(rows[1:], own["time"]).all() and len(own["time"]) < 180
    for name in ("probes/in/velocity", "probes/in/pressure"):
        at_rows = [each[name][np.isin(each["time"].round(12), rows)] for each in (own, fixed, fine)]
        ours, theirs = (np.abs(each - at_rows[2]).max() for each in at_rows[:2])
        assert ours < theirs and ours < 1e-3 * np.abs(at_rows[2]).max()


def test_the_pressure_jumps_at_a_kink_without_ringing(table, channel):
    tables = table([0, 0.31, 0.64], [0, 2, -1], period=0.9)
    shaken = {"default": {"velocity": ["q(t)", 0]}}
    keys = {"tables": tables, "boundaries": shaken, "probes": {"in": [0.5, 0.2]}}
    history = finished(channel(time={"end": 2}, rho=1000, mu=10, **keys))
    slopes = np.array([2 / 0.31, -3 / 0.33, 1 / 0.26])
    slope = slopes[np.searchsorted([0.31, 0.64], (history["time"] - 1e-9) % 0.9)]
    assert history["probes/in/pressure"] == pytest.approx(500 * slope, rel=1e-4)
    assert len(history["time"]) < 140


@pytest.fixture(scope="module")
def smooth(channel):
    inlet = {"flow_rate": "0.5 + 0.5*sin(2*pi*t - 0.4) - 0.3*cos(4*pi*t)"}
    ends = {"inlet": inlet, "outlet": "outflow", "default": "wall"}
    return finished(channel(boundaries=ends, probes={"in": [0.5, 0.2]}, time={"end": 1}))


@pytest.mark.parametrize(("noise", "error"), [(0, 2e-4), (0.01, 1e-2)])
def test_thousands_of_rows_force_no_step_each_but_a_pulse_among_them_does(
    table, pulsed, smooth, noise, error
):
    rows = np.linspace(0, 1, 4001)
    values = beat(rows) + noise * np.random.default_rng(0).normal(size=rows.size)
    values[2001] += 1
    values[-1] = beat(1)
    history = finished(flow := pulsed(table(rows, values)))
    assert len(history["time"]) < 350
    assert -history["flow_rates/inlet"].min() == pytest.approx(values[2001])
    assert any("rows scatter" in each for each in flow.notices) == bool(noise)
    name = "probes/in/velocity"
    assert history[name][-1] == pytest.approx(smooth[name][-1], abs=error)


def test_a_restart_on_a_kink_goes_on_as_the_unbroken_run(table, pulsed, tmp_path):
    rows = np.linspace(0, 1, 9)
    tables = table(rows, beat(rows))
    first, second = (pulsed(tables, rtol=1e-9, end=0.4, max_step=0.02) for _ in range(2))
    first.run(lambda flow: flow.t == 0.25)
    system = first._flow.system
    write_checkpoint(tmp_path, system.V, system.Q, first._flow.checkpoint())
    system = second._flow.system
    second._flow.restore(read_checkpoint(tmp_path, system.V, system.Q))
    whole, resumed = finished(first), finished(second)
    for name in ("time", "probes/in/velocity", "probes/in/pressure"):
        assert resumed[name] == pytest.approx(whole[name], abs=1e-6)
