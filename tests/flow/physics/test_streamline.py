"""The streamline terms keep the orders in space and in time, whatever the material."""

import numpy as np
import pytest
from dolfinx.mesh import create_unit_square
from mpi4py import MPI

from validation.exact import time_errors

pytestmark = pytest.mark.usefixtures("unoptimised")

STREAMLINE = {"stabilisation": "streamline"}
THINNING = {"carreau": {"mu_0": 0.01, "mu_inf": 0, "lam": 1, "n": 0.5}}

# u = (y², 0) and p = 0, so the force is −∂(2μy)/∂y, plus any drag. T = y is carried unchanged.
HEAT = {"scalars": {"T": {"diffusivity": 0.1, "boundaries": {"default": {"value": "y"}}}}}
SHEARED = {
    "position": {"mu": "0.01*(1 + y)", "force": ["-0.02*(1 + 2*y)", 0]},
    "scalar": HEAT | {"mu": "0.01*(1 + T)", "force": ["-0.02*(1 + 2*y)", 0]},
    "buoyancy": HEAT | {"mu": "0.01*(1 + T)", "force": ["-0.02*(1 + 2*T)", 0]},
    "shear rate": {"mu": "0.01*(1 + shear_rate^2)", "force": ["-0.02*(1 + 12*y*y)", 0]},
    "drag": {"mu": 0.01, "permeability": 0.01, "force": ["y*y - 0.02", 0]},
}

# u = (sin 2y, 0), whose shear rate is s = 2 cos 2y. Again the force is −∂(μs)/∂y.
WAVY = {
    "position": {
        "mu": "0.01*exp(y)",
        "force": ["0.01*exp(y)*(4*sin(2*y) - 2*cos(2*y))", 0],
    },
    "carreau": {
        "mu": THINNING,
        "force": ["0.04*sin(2*y)*(1 + 2*cos(2*y)^2)*(1 + 4*cos(2*y)^2)^(-1.25)", 0],
    },
}


def error(solved, cells, formula, exact, **keys):
    given = {"boundaries": {"default": {"velocity": [formula, 0]}}, "time": "steady"}
    u = solved((cells, cells), **given | STREAMLINE | keys).u
    y = u.function_space.tabulate_dof_coordinates()[:, 1]
    return np.sqrt(np.mean((u.x.array.reshape(-1, 2) - np.outer(exact(y), [1, 0])) ** 2))


@pytest.mark.parametrize("name", SHEARED)
def test_a_flow_that_the_element_holds_is_left_alone(solved, name):
    """Where the viscosity varies, that needs its gradient in the residual."""
    assert error(solved, 3, "y*y", np.square, **SHEARED[name]) < 1e-9


@pytest.mark.parametrize("name", WAVY)
def test_the_order_in_space_is_kept(solved, name):
    coarse, fine = (
        error(solved, n, "sin(2*y)", lambda y: np.sin(2 * y), **WAVY[name]) for n in (6, 12)
    )
    assert np.log2(coarse / fine) > 2.8


@pytest.mark.parametrize(
    ("order", "convection"), [(2, "explicit"), (2, "implicit"), (3, "implicit"), (4, "implicit")]
)
def test_the_order_in_time_is_kept(order, convection):
    mesh = create_unit_square(MPI.COMM_SELF, 2, 2)
    time = {"end": 0.8, "order": order, "convection": convection}
    coarse, fine, plain = (
        np.array(time_errors(mesh, time | {"step": step}, **keys)[:2])
        for step, keys in ((1 / 40, STREAMLINE), (1 / 80, STREAMLINE), (1 / 80, {}))
    )
    assert np.log2(coarse / fine) == pytest.approx([order, order], abs=0.25)
    assert fine[0] != pytest.approx(plain[0], rel=1e-2)
