"""What is kept of a steady flow that is stopped or fails, and how a resumed run counts."""

import csv
import itertools
import logging
import signal

import numpy as np
import pytest
from dolfinx.mesh import create_unit_square
from mpi4py import MPI

from mesh_gen import from_dolfinx
from stokes_gen._flow.case import build_case
from stokes_gen._flow.job import FlowOptions, run_flow
from stokes_gen._flow.steady import dynamics, reynolds

LID = {"top": {"velocity": ["16*x^2*(1 - x)^2", 0]}, "default": "wall"}
CARREAU = {"carreau": {"mu_0": 4e-3, "mu_inf": 1e-3, "lam": 10, "n": 0.5}}
HEATED = {"diffusivity": 0.05, "boundaries": {"left": {"value": 1}, "right": {"value": 0}}}


@pytest.fixture
def run(tmp_path):
    """``run(name, keys)`` runs a flow in the unit square as a job in that folder."""
    domain = from_dolfinx(create_unit_square(MPI.COMM_SELF, 8, 8))
    where = {"left": "x == 0", "right": "x == 1", "top": "y == 1"}

    def start(name, keys, **options):
        case = build_case({"where": where, "boundaries": LID, "probes": {"a": [0.5, 0.7]}} | keys)
        (folder := tmp_path / name).mkdir()
        return run_flow(case, domain, folder, FlowOptions(picture=False, fields=False, **options))

    return start


@pytest.fixture
def signal_at(monkeypatch):
    """``signal_at(words, n)`` sends SIGTERM as the log names that Newton step for the nth time."""
    handlers = {each: signal.getsignal(each) for each in (signal.SIGTERM, signal.SIGUSR2)}

    def arm(words, nth):
        count = itertools.count(1)

        def log(_level, text, *values, **_):
            if words in text % values and next(count) == nth:
                signal.raise_signal(signal.SIGTERM)

        monkeypatch.setattr(logging.getLogger("stokes_gen"), "log", log)

    yield arm
    for number, handler in handlers.items():
        signal.signal(number, handler)


def row(folder):
    with (folder / "history.csv").open() as file:
        return {name: float(value) for name, value in next(csv.DictReader(file)).items()}


@pytest.mark.parametrize(
    ("keys", "words", "nth"),
    [
        ({"mu": 1e-3}, "coarse level", 1),
        ({"mu": 2e-3, "scalars": {"T": HEATED}}, "fine level", 3),
        ({"mu": CARREAU}, "fine level", 2),
        ({"mu": 0.05, "force": [0, "5*T"], "scalars": {"T": HEATED}}, "Newton", 3),
    ],
)
def test_a_steady_run_that_is_stopped_keeps_a_flow_to_go_on_from(
    run, signal_at, tmp_path, keys, words, nth
):
    whole = run("whole", keys)
    signal_at(words, nth)
    stopped = run("stopped", keys)
    assert stopped.status == "interrupted" and "stopped by SIGTERM" in stopped.message
    assert "Refine" not in stopped.message and "restart=" in stopped.message
    kept = row(tmp_path / "stopped")
    assert kept["converged"] == 0 and kept["kinetic_energy"] > 0
    assert (kept["reynolds_share"] < 1) == (words == "coarse level")
    resumed = run("resumed", keys, restart=tmp_path / "stopped")
    assert resumed.converged and "converged" not in row(tmp_path / "resumed")
    assert resumed.iterations < whole.iterations or words == "coarse level"
    expected = whole.history.probe_velocities["a"]
    assert resumed.history.probe_velocities["a"] == pytest.approx(expected, abs=1e-7)


def test_a_failed_pseudo_time_keeps_the_continuations_flow_and_the_table_says_which(
    run, tmp_path, monkeypatch
):
    correct = reynolds.ReynoldsContinuation._correct
    monkeypatch.setattr(
        reynolds.ReynoldsContinuation,
        "_correct",
        lambda way, start: correct(way, start) if start.parameter < 1 else None,
    )
    monkeypatch.setattr(reynolds.Continuation, "advance", lambda way, *rest: stall(way, rest[1]))
    monkeypatch.setattr(dynamics, "_STEPS", 1)

    def stall(way, now):
        way.failure = "the continuation has stalled"
        return now

    record = run("failed", {"mu": CARREAU})
    share = row(tmp_path / "failed")["reynolds_share"]
    assert record.status == "unconverged" and 0 < share < 1
    assert f"came to {share:.1%} of the Reynolds number" in record.message
    assert sum("went on in pseudo-time" in each for each in record.notices) == 1


def test_a_resumed_run_counts_its_own_steps_and_their_iterations(run, tmp_path):
    first = run("first", {"mu": 0.1, "time": {"end": 0.3, "step": 0.1}})
    keys = {"mu": 0.1, "time": {"end": 0.5, "step": 0.1}}
    second = run("second", keys, restart=tmp_path / "first")
    assert (first.steps, second.steps) == (3, 2)
    assert first.iterations + second.iterations == second.history.scalars["iterations"].sum()


def test_a_law_with_a_bounded_range_starts_from_rest(channel):
    # Between the inflow and the fluid at rest, the mean shear rate is far above the flow's 1.
    law = "0.1*sqrt(1 - (shear_rate/1.5)^2)^0.1"
    plates = {"default": {"velocity": ["y", 0]}}
    (flow := channel(mu=law, boundaries=plates, probes={"a": [1, 0.3]})).run()
    assert flow.history["probes/a/velocity"][-1] == pytest.approx([0.3, 0], abs=1e-8)

    # Here the viscosity at rest would drive a flow five times too fast for the law.
    driven = {
        "periodic": [["inlet", "outlet"]],
        "force": [10, 0],
        "boundaries": {"default": "wall"},
    }
    law = "1/sqrt(1 - shear_rate^2)"
    (flow := channel((4, 16), mu=law, probes={"a": [1, 0.5]}, **driven)).run()
    exact = (np.hypot(1, 5) - 1) / 10
    assert flow.history["probes/a/velocity"][-1, 0] == pytest.approx(exact, rel=2e-3)
