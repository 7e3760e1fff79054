"""Which boundaries of a case get layers, and how thin ``auto`` makes them."""

import numpy as np
import pytest

import mesh_gen
from stokes_gen import Flow
from stokes_gen._flow.case import build_case
from stokes_gen._flow.case.model import Layers
from stokes_gen._flow.layers import with_layers

COUETTE = {
    "mu": 1e-4,
    "periodic": [["left", "right"]],
    "boundaries": {"bottom": "wall", "top": {"velocity": [1, 0]}},
}
DYE = {"scalars": {"c": {"diffusivity": 1e-7, "boundaries": {"bottom": {"value": 1}}}}}
CHANNEL = {
    "mu": 1e-4,
    "boundaries": {
        "left": {"velocity": [1, 0]},
        "right": "outflow",
        "top": "slip",
        "bottom": "wall",
    },
}


@pytest.fixture(scope="module")
def square():
    return mesh_gen.square(size=0.2, refine=0)


def gaps(domain):
    """Return the distances from the left, right, bottom and top to the nearest other vertex."""
    x = domain.mesh.geometry.x[:, :2]
    return [each[each > 1e-12].min() for each in (x[:, 0], 1 - x[:, 0], x[:, 1], 1 - x[:, 1])]


@pytest.mark.parametrize(("more", "first"), [({}, 0.5 / 100), (DYE, 0.5 / 1000)])
def test_fixed_and_moving_walls_get_layers_by_the_reynolds_and_peclet_numbers(square, more, first):
    domain = with_layers(build_case(COUETTE | more), "auto", lambda _: square, "P2P1")
    assert gaps(domain)[2:] == pytest.approx([first, first], rel=0.1)
    assert "on bottom, top for the Reynolds number 1e+04" in domain.notices[-1]
    assert ("Péclet number 1e+07" in domain.notices[-1]) == bool(more)


def test_inlets_outlets_and_slip_planes_get_none(square):
    domain = with_layers(build_case(CHANNEL), Layers(1e-3, 3, 1.2), lambda _: square, "P2P1")
    left, right, bottom, top = gaps(domain)
    assert bottom == pytest.approx(1e-3)
    assert min(left, right, top) > 0.05


def test_a_slow_flow_keeps_its_mesh(square):
    def read(for_layers):
        return square if for_layers else mesh_gen.square(size=0.5, refine=1)

    domain = with_layers(build_case(CHANNEL | {"mu": 1}), "auto", read, "P2P1")
    assert domain.refinements == 1
    assert "get no layers" in domain.notices[-1]


def test_couette_flow_is_exact_on_periodic_layers(square):
    case = COUETTE | {"mu": 1}
    domain = with_layers(build_case(case), Layers(1e-3, 5, 2), lambda _: square, "P2P1")
    flow = Flow(domain, case | {"forces": ["bottom"]})
    flow.run()
    np.testing.assert_allclose(flow.history["forces/bottom"], [[1, 0]], atol=1e-6)
