import numpy as np
import pytest
from dolfinx.mesh import create_rectangle
from mpi4py import MPI

from stokes_gen import ConvergenceError, Flow
from stokes_gen._operator.terms.backflow import Backflow

BUMP = "exp(-((x - 1.5)^2 + (y - 0.5)^2)/0.04)"
VORTEX = {
    "cells": (24, 12),
    "mu": 1e-3,
    "initial": [f"0.5 - 25*(y - 0.5)*{BUMP}", f"25*(x - 1.5)*{BUMP}"],
    "boundaries": {"inlet": {"velocity": [0.5, 0]}, "outlet": "outflow", "default": "slip"},
    "time": {"end": 3, "step": "auto"},
}


def test_a_vortex_leaves_through_the_outlet(channel):
    flow = channel(**VORTEX)
    flow.run()
    energy = flow.history["kinetic_energy"]
    assert energy.max() < 1.05 * energy[0]
    assert energy[-1] == pytest.approx(0.25, rel=0.05)  # the uniform stream's


def test_that_vortex_blows_up_without_the_backflow_term(channel, monkeypatch):
    monkeypatch.setattr(Backflow, "add", lambda *_: None)
    flow = channel(**VORTEX)
    with pytest.raises(ConvergenceError, match=r"blew up .* automatic step"):
        flow.run()
    assert flow.t > 0.5  # when the vortex has reached the outlet


def test_parallel_flow_enters_undisturbed_through_a_pressure_boundary(channel):
    driven = {"inlet": {"pressure": 0.16}, "outlet": "outflow", "default": "wall"}
    flow = channel(boundaries=driven, initial=["4*y*(1 - y)", 0], time={"end": 1, "step": 0.02})
    flow.run()
    assert flow.history["flow_rates/outlet"] == pytest.approx(np.full(50, 2 / 3), rel=1e-8)


def test_a_vortex_is_stable_when_the_whole_outlet_flows_back(channel):
    reversed_ = VORTEX["boundaries"] | {"inlet": {"velocity": ["0.5*cos(t)", 0]}}
    flow = channel(**VORTEX | {"boundaries": reversed_, "time": {"end": 5, "step": "auto"}})
    flow.run()
    energy = flow.history["kinetic_energy"]
    assert energy.max() < 1.05 * energy[0]


def unaligned(cells, length=2.0):
    """A channel of width 1 whose inner vertices are moved at random."""
    mesh = create_rectangle(MPI.COMM_SELF, [[0, 0], [length, 1]], cells)
    x = mesh.geometry.x[:, :2]
    inner = ((x > 1e-9) & (x < np.array([length, 1]) - 1e-9)).all(axis=1)
    x[inner] += np.random.default_rng(0).uniform(-0.2, 0.2, x[inner].shape) / cells[1]
    return mesh


DRIVEN = {
    "mu": 1e-3,
    "where": {"inlet": "x == 0", "outlet": "x == 2"},
    "boundaries": {"inlet": {"pressure": 0.024}, "outlet": "outflow", "default": "wall"},
    "probes": {"middle": [1, 0.5]},
}


def test_a_pressure_starts_poiseuille_flow_at_a_reynolds_number_of_1000():
    flow = Flow(unaligned((20, 10)), DRIVEN | {"time": {"end": 100}})
    flow.run()
    odd = np.arange(1, 40, 2) * np.pi
    exact = 1 - (96 / odd**4 * np.exp(-1e-3 * odd**2 * flow.history["time"][:, None])).sum(axis=1)
    assert flow.history["flow_rates/outlet"] == pytest.approx(exact, abs=4e-3)
    assert flow.history["probes/middle/pressure"][-1] == pytest.approx(0.012, rel=0.01)
    assert not [each for each in flow.notices if "energy" in each]


def test_the_plain_equations_amplify_the_wiggles_of_that_inflow():
    start = {"initial": ["6*y*(1 - y)", "1e-6*sin(40*y)"], "time": {"end": 1, "step": 0.005}}
    start["boundaries"] = DRIVEN["boundaries"] | {"inlet": {"pressure": 24 * 2e-4}}
    across = {}
    for each in ("auto", "none"):
        flow = Flow(unaligned((20, 10)), DRIVEN | start | {"mu": 2e-4, "stabilisation": each})
        flow.run(lambda flow: bool(abs(flow.u.x.array[1::2]).max() > 0.01))
        across[each] = abs(flow.u.x.array[1::2]).max()
    assert across["auto"] < 1e-5 < 1e-3 < across["none"]


def test_the_fast_method_finds_that_steady_flow():
    flow = Flow(unaligned((20, 10)), DRIVEN | {"time": "steady"})
    flow.run()
    assert flow.history["flow_rates/outlet"] == pytest.approx(1, rel=1e-7)
    assert flow._flow.linear.iterations < 200


@pytest.mark.parametrize("convection", ["explicit", "implicit"])
def test_a_flow_between_two_openings_dies_away_once_nothing_drives_it(channel, convection):
    flow = channel(
        (20, 10),
        mu=0.02,
        where={"inlet": "x == 0", "outlet": "x == 2", "side": "y == 1 and 0.8 <= x <= 1.2"},
        boundaries={
            "inlet": {"flow_rate": "sin(2*t)^2*(t < pi/2)"},
            **dict.fromkeys(("outlet", "side"), "outflow"),
            "default": "wall",
        },
        time={"end": 4, "step": 0.02, "convection": convection},
    )
    flow.run()
    energy = flow.history["kinetic_energy"][flow.history["time"] > 1.58]
    assert flow.history["flow_rates/side"][-1] < 0
    assert (np.diff(energy) < 0).all()
    assert energy[-1] < 0.2 * energy[0]
    assert not [each for each in flow.notices if "energy" in each]


def test_a_narrow_inlet_gives_no_more_energy_than_its_pressure_pays_for(channel):
    """The jet recovers more pressure than it is given, so a static pressure would run away."""
    flow = channel(
        (20, 10),
        mu=0.005,
        where={"inlet": "x == 0 and 0.3 <= y <= 0.7", "outlet": "x == 2"},
        boundaries={"inlet": {"pressure": 0.1}, "outlet": "outflow", "default": "wall"},
        time={"end": 20},
    )
    flow.run()
    history = flow.history
    work = 0.1 * np.cumsum(history["flow_rates/outlet"] * np.diff(history["time"], prepend=0))
    assert (history["kinetic_energy"] < 1.01 * work).all()
    (notice,) = (each for each in flow.notices if "below the given one" in each)
    lowered = float(notice.split()[5])
    assert history["pressures/inlet"][-1] == pytest.approx(0.1 - lowered, abs=0.1 * lowered)
