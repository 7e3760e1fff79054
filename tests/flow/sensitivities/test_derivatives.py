"""Sensitivities against Taylor remainders and exact flows, and what is refused."""

import math

import h5py
import numpy as np
import pytest
import yaml

import mesh_gen
import stokes_gen
from stokes_gen import ConvergenceError, Flow, InputError
from validation import shapes, taylor

LOSS = {"quantities": {"loss": "mean_pressure(inlet) - mean_pressure(outlet)"}}
ANNULUS = shapes.creeping(2) | {
    "parameters": {"radius": 1, "size": 0.3},
    "quantities": {"drag": "force_x(body)"},
}


@pytest.fixture(scope="module")
def body():
    return taylor.domain()


@pytest.fixture
def annulus(tmp_path):
    (path := tmp_path / "annulus.geo").write_text(shapes.ANNULUS + shapes.GRADED)
    return path


@pytest.mark.usefixtures("unoptimised")
@pytest.mark.parametrize("name", ["resistance and windkessel", "buoyancy and a viscosity of T"])
def test_the_taylor_remainder_falls_at_second_order(body, name):
    found = taylor.taylor(body, name)
    assert found.order > 1.9 and found.error < 1e-4 and not found.notices


def test_poiseuilles_law_is_differentiated_in_its_viscosity_and_its_width(channel):
    flow = channel(
        **LOSS,
        parameters={"viscosity": 0.5, "rate": 3},
        mu="viscosity",
        equations="stokes",
        accuracy="none",
        boundaries={"inlet": {"flow_rate": "rate"}, "outlet": "outflow", "default": "wall"},
        sensitivities={"parameters": "all", "walls": ["floor"]},
    )
    flow.run()
    loss, found = 12 * 0.5 * 3 * 2, flow.sensitivities["loss"]  # 12 μ Q L/h³
    assert found["parameters"] == pytest.approx({"viscosity": loss / 0.5, "rate": loss / 3}, 1e-5)
    assert found["walls"]["floor"] == pytest.approx(3 * loss, 1e-4)


def test_an_update_makes_a_new_shape_whose_gradient_is_the_exact_one(annulus):
    flow = Flow(mesh_gen.read(annulus, parameters=ANNULUS["parameters"]), ANNULUS)
    flow.run()
    with pytest.raises(InputError, match="the mesh cannot follow"):
        flow.update({"radius": -1})
    assert flow.parameters["radius"] == 1
    flow.update({"radius": 1.2})
    flow.run()
    assert flow.quantities["drag"] == pytest.approx(shapes.cylinder_drag(1.2), 1e-3)
    found, exact = flow.sensitivities["drag"], shapes.slope(shapes.cylinder_drag, 1.2)
    assert [found["parameters"]["radius"], found["walls"]["body"]] == pytest.approx(
        [exact] * 2, 2e-3
    )
    assert shapes.field_integral(flow, "drag") == pytest.approx(exact, 0.01)


def test_a_parameter_without_a_derivative_costs_the_others_nothing(annulus):
    keys = ANNULUS | {"sensitivities": {"parameters": "all"}, "accuracy": "none"}
    flow = Flow(mesh_gen.read(annulus, parameters=keys["parameters"]), keys)
    with pytest.raises(ConvergenceError, match="size has no derivative: .* moves no boundary"):
        flow.run()
    found = flow.sensitivities["drag"]["parameters"]
    assert math.isnan(found["size"])
    assert found["radius"] == pytest.approx(shapes.slope(shapes.cylinder_drag, 1), 0.02)


def test_a_mesh_that_was_read_without_its_parameters_is_pointed_out(annulus):
    domain = mesh_gen.read(annulus)
    with pytest.raises(InputError, match="nothing uses the parameter radius.*mesh_gen.read"):
        Flow(domain, ANNULUS)
    notices = Flow(domain, ANNULUS | {"sensitivities": "none"}).notices
    assert any("radius does not shape the mesh" in each for each in notices)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"parameters": ["idle"]}, "nothing uses the parameter idle"),
        ({"parameters": ["mu"]}, "no parameter mu. Name its value under parameters"),
        ({"walls": ["outlet"]}, "outlet is not all wall"),
        ({"walls": ["flor"]}, "flor"),
        ({}, "expected some names"),
    ],
)
def test_what_has_no_derivative_is_refused_before_the_solve(channel, keys, message):
    with pytest.raises(InputError, match=message):
        channel(**LOSS, parameters={"idle": 1}, sensitivities=keys)


def test_they_need_a_steady_flow_and_a_quantity(channel):
    with pytest.raises(InputError, match="sensitivities: only a steady flow has them"):
        channel(**LOSS, sensitivities={"walls": ["floor"]}, time={"end": 1})
    with pytest.raises(InputError, match="sensitivities: say which numbers"):
        channel(sensitivities={"walls": ["floor"]})


def test_two_ranks_store_and_show_what_one_finds(mpirun, annulus):
    keys = ANNULUS | {"accuracy": "none"}
    annulus.with_name("case.yaml").write_text(yaml.safe_dump(keys | {"mesh": annulus.name}))
    done = mpirun(2, "-m", "stokes_gen", "case=case.yaml", "folder=run", cwd=annulus.parent)
    assert done.returncode == 0, done.stderr
    assert "d drag / d wall body" in done.stdout
    flow, folder = Flow(mesh_gen.read(annulus, parameters=keys["parameters"]), keys), annulus.parent
    flow.run()
    with h5py.File(folder / "run/result.h5") as file:
        for kind, name in (("parameters", "radius"), ("walls", "body")):
            stored = file[f"sensitivities/drag/{kind}/{name}"][()]
            assert stored == pytest.approx(flow.sensitivities["drag"][kind][name], 1e-6)
    assert stokes_gen.load_results(folder)["sensitivities.drag.walls.body"][0] == stored
    assert (folder / "run/shape_gradient.png").exists()
    assert b'Name="drag"' in (folder / "run/shape_gradient.vtu").read_bytes()


def test_a_spline_of_gmshs_own_kernel_is_followed_beyond_that_kernels_box(tmp_path):
    (path := tmp_path / "oval.geo").write_text(
        "DefineConstant[a = 1]; For k In {0:11}\n"
        "Point(k + 1) = {a*Cos(k*Pi/6), Sin(k*Pi/6), 0}; EndFor\n"
        "Spline(1) = {1:12, 1}; Curve Loop(1) = {1}; Plane Surface(1) = {1};\n"
        "Transfinite Curve{1} = 25; Physical Curve(1) = {1}; Physical Surface(1) = {1};\n"
    )
    tiny_facets = np.array([[[x, 0], [x, 1e-6]] for x in (-2, 2)])
    domain = mesh_gen.read(path, parameters={"a": 2})
    (moved,) = mesh_gen.displacements(domain, tiny_facets, [{"a": 2.001}])
    assert moved[:, 0, 0] == pytest.approx([-0.001, 0.001], 0.01)


@pytest.mark.parametrize(("value", "unit"), [(1e-11, 1), (1, 1e-6), (0, 1e5)])
def test_a_step_suits_a_parameters_effect_and_not_its_value(annulus, value, unit):
    text = annulus.read_text().replace("radius = 1", "grown = 0")
    annulus.write_text(text.replace("0, radius}", f"0, 1 + {unit}*grown}}"))
    keys = ANNULUS | {"parameters": {"grown": value, "thick": value, "size": 0.3}}
    keys |= {"mu": f"1 + {unit}*thick", "accuracy": "none"}
    keys["sensitivities"] = {"parameters": ["grown", "thick"], "walls": ["body"]}
    flow = Flow(mesh_gen.read(annulus, parameters=keys["parameters"]), keys)
    flow.run()
    found = flow.sensitivities["drag"]
    wanted = {"grown": unit * found["walls"]["body"], "thick": unit * flow.quantities["drag"]}
    assert found["parameters"] == pytest.approx(wanted, 1e-3)
