"""Heat and other scalars."""

import math

import numpy as np
import pytest
from dolfinx.mesh import DiagonalType, create_unit_square
from mpi4py import MPI

from stokes_gen import InputError

WALLS = {"default": "wall"}
STREAM = {"default": {"velocity": [1, 0]}}
HEATED = {"diffusivity": 1, "boundaries": {"left": {"value": 1}, "right": {"value": 0}}}


def fluxes(flow, name="T"):
    start = f"fluxes/{name}/"
    return {
        key[len(start) :]: each[-1] for key, each in flow.history.items() if key.startswith(start)
    }


def worst(function, exact):
    return abs(
        function.x.array - exact(*function.function_space.tabulate_dof_coordinates().T)
    ).max()


@pytest.mark.parametrize(("element", "order"), [("P2P1", 3), ("P3P2", 4)])
def test_each_kind_of_condition_converges_at_the_elements_order(solved, element, order):
    # T = sin(x + 2y) in the stream (1, 0), with the diffusivity 0.5.
    scalar = {
        "diffusivity": 0.5,
        "source": "cos(x + 2*y) + 2.5*sin(x + 2*y)",
        "boundaries": {
            "top": {"flux": "cos(x + 2)"},
            "right": {"transfer": 4, "ambient": "sin(1 + 2*y) + cos(1 + 2*y)/8"},
            "default": {"value": "sin(x + 2*y)"},
        },
    }
    flows = [
        solved((n, n), boundaries=STREAM, scalars={"T": scalar}, element=element) for n in (4, 8)
    ]
    coarse, fine = (worst(each.scalars["T"], lambda x, y, z: np.sin(x + 2 * y)) for each in flows)
    assert math.log2(coarse / fine) > order - 0.3
    source = (
        math.cos(1)
        + math.cos(2)
        - math.cos(3)
        - 1
        + 2.5 * (math.sin(1) + math.sin(2) - math.sin(3))
    ) / 2
    assert sum(fluxes(flows[1]).values()) == pytest.approx(source, rel=1e-6)
    assert fluxes(flows[1])["top"] == pytest.approx(math.sin(2) - math.sin(3), rel=1e-6)


def test_two_faces_with_given_values_each_get_their_own_flux(solved):
    sides = {name: {"value": "x*x - y*y + x"} for name in ("left", "right", "bottom", "top")}
    flow = solved((3, 3), boundaries=WALLS, scalars={"T": {"diffusivity": 2, "boundaries": sides}})
    assert fluxes(flow) == pytest.approx({"left": 2, "right": -6, "bottom": 0, "top": 4}, abs=1e-8)


@pytest.mark.parametrize("keys", [{}, {"method": "direct"}, {"method": "coupled"}])
def test_the_heated_cavity_has_its_nusselt_number_and_conserves_heat(solved, keys):
    case = {"mu": 0.71, "force": [0, "7100*T"], "boundaries": WALLS, "scalars": {"T": HEATED}}
    found = fluxes(solved((10, 10), **case, **keys))
    assert found["right"] == pytest.approx(2.24475, rel=1e-3)
    assert abs(sum(found.values())) < 1e-9


def test_water_in_kelvins_under_gravity_gives_the_same(solved):
    rise = 1e4 * 1e-6 * 1e-6 / 0.71 / (9.81 * 2e-4)
    sides = {"left": {"value": 300 + rise * 1e4}, "right": {"value": 300}}
    flow = solved(
        (10, 10),
        mu=1e-3,
        rho=1000,
        force=[0, "-9.81*rho*(1 - 2e-8*(T - 293))"],
        boundaries=WALLS,
        scalars={"T": {"diffusivity": 1e-6 / 0.71, "boundaries": sides}},
    )
    assert fluxes(flow)["right"] / (1e-6 / 0.71 * rise * 1e4) == pytest.approx(2.24475, rel=1e-3)


@pytest.mark.parametrize(
    ("mu", "nusselt", "within"), [(1, 4.884409, 2e-3), ("1000^(-T)", 10.066, 1e-2)]
)
def test_mantle_convection_leaves_the_unstable_state_of_rest(solved, mu, nusselt, within):
    heated = {"bottom": {"value": 1}, "top": {"value": 0}}
    scalar = {"diffusivity": 1, "initial": "1 - y + 0.01*cos(pi*x)*sin(pi*y)", "boundaries": heated}
    case = {"mu": mu, "equations": "stokes", "force": [0, "1e4*T"], "scalars": {"T": scalar}}
    mesh = create_unit_square(MPI.COMM_SELF, 16, 16, diagonal=DiagonalType.crossed)
    mesh.geometry.x[:] = np.sin(np.pi / 2 * mesh.geometry.x) ** 2
    flow = solved((16, 16), mesh, boundaries={"default": "slip"}, **case)
    assert fluxes(flow)["top"] == pytest.approx(nusselt, rel=within)


def test_a_front_that_the_mesh_cannot_resolve_leaves_the_rest_smooth(solved):
    ends = {"left": {"value": 0}, "right": {"value": 1}}
    flow = solved(
        (12, 12), boundaries=STREAM, scalars={"c": {"diffusivity": 1e-6, "boundaries": ends}}
    )
    assert (
        worst(flow.scalars["c"], lambda x, y, z: np.where(x < 0.5, 0, flow.scalars["c"].x.array))
        < 1e-3
    )


def test_a_uniform_scalar_stays_so_in_any_flow(solved):
    lid = {"top": {"velocity": [1, 0]}, "default": "wall"}
    scalars = {"T": {"diffusivity": 0, "initial": 300}}
    flow = solved((5, 5), mu=0.01, boundaries=lid, scalars=scalars, time={"end": 1, "step": 0.2})
    assert worst(flow.scalars["T"], lambda x, y, z: 300) < 1e-10


def reacting(solved, time, **keys):
    """Uniform a and b turn into each other, and push a periodic fluid along."""
    scalars = {
        "a": {"diffusivity": 1, "initial": 1, "source": "-3*b"},
        "b": {"diffusivity": 1, "source": "3*a"},
    }
    faces = [["left", "right"], ["bottom", "top"]]
    flow = solved(
        (3, 3), periodic=faces, scalars=scalars, probes={"p": [0.3, 0.4]}, time=time, **keys
    )
    return flow.history["time"], flow.history


@pytest.mark.parametrize("order", [1, 2, 3, 4])
@pytest.mark.parametrize("active", [False, True])
def test_scalars_have_the_flows_order_in_time(solved, order, active):
    def errors(step):
        time = {"end": 0.6, "step": step, "order": order}
        t, series = reacting(solved, time, force=["3*a" if active else "3*cos(3*t)", 0])
        found = series["probes/p/b"], series["probes/p/velocity"][:, 0]
        return abs(np.array(found) - np.sin(3 * t)).max(axis=1)

    assert np.log2(errors(1 / 25) / errors(1 / 50)) == pytest.approx([order] * 2, abs=0.35)


def test_the_step_follows_a_scalar_in_a_fluid_at_rest(solved):
    def error(tolerance):
        t, series = reacting(solved, {"end": 4, "tolerance": tolerance, "max_step": 1})
        return abs(series["probes/p/a"] - np.cos(3 * t)).max()

    assert error(1e-6) < min(error(1e-4) / 10, 5e-4)


def test_no_step_passes_over_a_pulse_of_heat(solved):
    pulse = {"diffusivity": 1, "boundaries": {"left": {"flux": "if(t > 5 and t < 5.05, 20, 0)"}}}
    time = {"end": 10, "tolerance": 1e-4}
    flow = solved((3, 3), boundaries=WALLS, scalars={"T": pulse}, time=time)
    assert worst(flow.scalars["T"], lambda x, y, z: 1) < 1e-3


def test_the_projection_scheme_carries_scalars_too(solved):
    t, series = reacting(solved, {"end": 0.6, "step": 0.01}, method="projection")
    assert abs(series["probes/p/b"] - np.sin(3 * t)).max() < 1e-3


@pytest.mark.parametrize(
    ("scalar", "keys", "message"),
    [
        ({"diffusivity": 1}, {}, "scalars.T: nothing fixes its level"),
        (HEATED | {"diffusivity": "x - 0.5"}, {}, "diffusivity: must be zero or positive"),
        (HEATED | {"diffusivity": "shear_rate"}, {}, "cannot depend on shear_rate here"),
        (HEATED | {"boundaries": {"left": {"transfer": 1}}}, {}, "transfer: VALUE, ambient: VALUE"),
        (
            HEATED | {"boundaries": {"lfet": {"value": 1}}},
            {},
            "scalars.T.boundaries.lfet: the mesh",
        ),
        (HEATED, {"force": [0, "t"]}, "depends on t, but the flow is steady"),
        (HEATED, {"force": [0, "Q"]}, "unknown name 'q'"),
        (HEATED, {"parameters": {"a": 1}, "scalars": {"A": HEATED}}, "already use this name"),
        (HEATED, {"scalars": {"t": HEATED}}, "already use this name"),
        (HEATED, {"scalars": {"a<b": HEATED}}, "only the letters"),
        (
            HEATED,
            {"force": [0, "T"], "method": "projection", "time": {"end": 1}},
            "needs a coupled",
        ),
    ],
)
def test_bad_scalars_are_refused_by_name(solved, scalar, keys, message):
    with pytest.raises(InputError, match=message):
        solved((3, 3), **{"boundaries": WALLS, "scalars": {"T": scalar}} | keys)
