"""Orders 1 to 4, and convection that is implicit."""

import numpy as np
import pytest
from dolfinx.mesh import create_unit_cube, create_unit_square
from mpi4py import MPI

from stokes_gen import Flow, InputError
from stokes_gen._flow.schemes.polynomials import derivative_weights
from validation.exact import time_errors
from validation.long_steps import leaving_vortex

FIXED = [{"step": 1 / 40}, {"step": 1 / 80}]
VARYING = [{"cfl": cfl, "max_step": 1} for cfl in (0.2, 0.1)]
SWELLING = {
    "inlet": {"velocity": ["4*y*(1 - y)*(1 + sin(3*t)/2)", 0]},
    "outlet": "outflow",
    "default": "wall",
}


def observed(mesh, rules, time, **settings):
    coarse, fine = (time_errors(mesh, {"end": 0.8} | time | rule, **settings) for rule in rules)
    return np.log2(np.divide(coarse[:2], fine[:2]))


def test_the_weights_differentiate_a_polynomial_exactly():
    times = np.cumsum(np.random.default_rng(0).uniform(0.2, 1, 5))[::-1]
    weights = derivative_weights(times[0], times[1:])
    assert weights @ times**4 == pytest.approx(4 * times[0] ** 3)


@pytest.mark.parametrize("convection", ["explicit", "implicit", "auto"])
@pytest.mark.parametrize("order", [1, 2, 3, 4])
def test_fixed_steps_have_their_order_from_the_first(order, convection):
    rules = FIXED if order != 2 or convection != "auto" else [{"step": 1 / 16}, {"step": 1 / 32}]
    square = create_unit_square(MPI.COMM_SELF, 2, 2)
    found = observed(square, rules, {"order": order, "convection": convection})
    assert found == pytest.approx([order, order], abs=0.25)


@pytest.mark.parametrize("rules", [FIXED, VARYING], ids=["fixed", "varying"])
@pytest.mark.parametrize("order", [3, 4])
@pytest.mark.parametrize(("d", "element"), [(2, "P2P1"), (2, "P3P2"), (3, "P2P1")])
def test_high_orders_hold_for_each_element_and_for_steps_that_vary(d, element, order, rules):
    mesh = (create_unit_square, create_unit_cube)[d - 2](MPI.COMM_SELF, *[2] * d)
    found = observed(mesh, rules, {"order": order, "convection": "implicit"}, element=element)
    assert found == pytest.approx([order, order], abs=0.5)


@pytest.mark.parametrize("order", [3, 4])
def test_forces_have_the_order_too(channel, order):
    def error(step):
        shaken = {"default": {"velocity": ["sin(3*t + 1)", 0]}}
        time = {"end": 1, "step": step, "order": order}
        keys = {"initial": ["sin(1)", 0], "forces": ["default"], "boundaries": shaken}
        flow = channel(rho=5, mu=1, time=time, **keys)
        flow.run()
        exact = -5 * 2 * 3 * np.cos(3 * flow.history["time"] + 1)
        return np.abs(flow.history["forces/default"][:, 0] - exact).max()

    assert np.log2(error(1 / 20) / error(1 / 40)) == pytest.approx(order, abs=0.15)


def test_the_history_says_which_convection_ran(channel):
    ramp = SWELLING | {"inlet": {"velocity": ["4*y*(1 - y)*sin(t)^2", 0]}}
    flow = channel(boundaries=ramp, time={"end": 3, "step": 0.1})
    flow.run()
    implicit, cfl = flow.history["implicit"], flow.history["cfl"]
    assert not implicit[0] and not implicit[-1]
    assert implicit[cfl > 0.4].all() and cfl.max() > 0.7


@pytest.mark.parametrize("method", ["direct", "coupled"])
def test_other_methods_take_the_same_long_steps(channel, method):
    keys = {"boundaries": SWELLING, "time": {"end": 0.6, "step": 0.1}, "forces": ["floor"]}
    fast, other = channel(**keys), channel(method=method, **keys)
    fast.run()
    other.run()
    assert other.history["implicit"].all()
    assert other.history["forces/floor"] == pytest.approx(fast.history["forces/floor"], abs=1e-5)


@pytest.mark.parametrize("order", [1, 2, 4])
def test_a_stirred_box_gains_no_energy_however_long_the_step(order):
    case = {"mu": 1e-4, "boundaries": {"default": "slip"}}
    case["initial"] = ["sin(pi*x)*cos(pi*y) + sin(7*y)", "-cos(pi*x)*sin(pi*y) + x*cos(9*x)"]
    time = {"end": 10, "step": 0.5, "order": order}
    flow = Flow(create_unit_square(MPI.COMM_SELF, 8, 8), case | {"time": time})
    flow.run()
    energies = flow.history["kinetic_energy"]
    assert flow.history["cfl"][:4].min() > 5
    assert energies.max() < 1.05 * energies[0] and energies[-1] < energies[0]
    assert any("ran below time.order=4" in each for each in flow.notices) == (order == 4)


@pytest.mark.parametrize("order", [2, 4])
def test_a_vortex_leaves_through_the_outlet_at_a_cfl_number_of_ten(order):
    history = leaving_vortex(order, cells=12)
    assert history["cfl"].max() > 10
    assert history["kinetic_energy"].max() == history["kinetic_energy"][0]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"order": 5}, "time.order: expected 1, 2, 3 or 4"),
        ({"order": 2.5}, "time.order: expected 1, 2, 3 or 4"),
        ({"convection": "semi"}, "time.convection"),
        ({"tolerance": 1}, "between 1e-12 and 0.1"),
        ({"tolerance": 1e-4, "cfl": 1}, "either this or time.tolerance"),
    ],
)
def test_a_wrong_scheme_is_refused(channel, keys, message):
    with pytest.raises(InputError, match=message):
        channel(time={"end": 1} | keys)


@pytest.mark.parametrize("key", [{"order": 3}, {"convection": "implicit"}, {"tolerance": 1e-4}])
def test_projection_refuses_what_needs_coupling(channel, key):
    with pytest.raises(InputError, match=f"time.{next(iter(key))}.* needs a coupled method"):
        channel(method="projection", time={"end": 1} | key)
