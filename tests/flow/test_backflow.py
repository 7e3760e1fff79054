import numpy as np
import pytest

from stokes_gen import ConvergenceError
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
