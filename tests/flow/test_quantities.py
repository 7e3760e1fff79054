"""Quantities: their formulas, the measurements that they ask for, and their statistics in time."""

import numpy as np
import pytest

from stokes_gen import InputError
from stokes_gen._flow.case import build_case
from stokes_gen._flow.case.model import Layers
from stokes_gen._flow.case.statistics import statistic

PLAIN = {
    "mu": 2,
    "parameters": {"width": 4},
    "boundaries": {"Inlet": {"flow_rate": 1}, "default": "wall"},
    "probes": {"Front": [0, 0]},
    "scalars": {"T": {"diffusivity": 1, "boundaries": {"HOT": {"value": 1}}}},
}


def quantity(text, **keys):
    return build_case(PLAIN | {"quantities": {"q": text}} | keys).quantities["q"]


@pytest.mark.parametrize(
    ("text", "reads", "value"),
    [
        ("mu*Force_Y(Düse 2–(a))/width", [("forces/Düse 2–(a)", 1)], 1.5),
        (
            "mean_pressure(inlet) - pressure('front')",
            [("pressures/Inlet", None), ("probes/Front/pressure", None)],
            8,
        ),
        ("flux_T(hot)*greatest(T)", [("fluxes/T/HOT", None), ("ranges/T", 1)], -15),
        (
            "rms(scalar_T(front) + 2*flow_rate(7))",
            [("probes/Front/T", None), ("flow_rates/7", None)],
            7,
        ),
        ("kinetic_energy^2/kinetic_energy", [("kinetic_energy", None)], 3),
    ],
)
def test_a_formula_reads_the_history_s_own_paths(text, reads, value):
    assert list(quantity(text).reads) == reads
    assert quantity(text).evaluate([3, -5][: len(reads)]) == value


def test_a_quantity_may_use_those_before_it_and_has_its_boundaries_measured():
    formulas = {"drag": "friction_force_x(a)", "ratio": "wall_shear(b)/Drag"}
    case = build_case(PLAIN | {"quantities": formulas, "forces": ["c", "A"]})
    assert (case.forces, case.wall_shear) == (("c", "A"), ("b",))
    assert case.quantities["ratio"].evaluate([4, 2]) == 0.5


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("forcex(a)", "Did you mean force_x"),
        ("force_x", "needs the name of a boundary"),
        ("force_x()", "a name is missing"),
        ("force_x(a", "unbalanced"),
        ("pressure(inlet)", "needs a point.*mean_pressure"),
        ("torque_z(a)", "needs a point"),
        ("mean(T)", "cannot depend on T"),
        ("2*width", "expected a formula of measurements"),
    ],
)
def test_a_wrong_formula_is_refused_with_its_key(text, message):
    with pytest.raises(InputError, match=f"^case: quantities.q: .*{message}"):
        quantity(text)


def test_accuracy_is_for_all_quantities_or_for_some():
    def read(accuracy, **keys):
        formulas = {"drag": "force_x(a)", "lift": "force_y(a)"}
        case = build_case(PLAIN | {"quantities": formulas, "accuracy": accuracy} | keys)
        return case.error_bars, {name: each.allowed(-50) for name, each in case.accuracy.items()}

    assert read(None) == (True, {})
    assert read("none") == read(None, time={"end": 1}) == (False, {})
    assert read("1%") == read(0.01) == read({"absolute": 0.5}) == (True, {"drag": 0.5, "lift": 0.5})
    assert read({"Lift": {"absolute": 2, "relative": 0.01}}) == (True, {"lift": 2})
    for wrong, message in (({"darg": 0.1}, "Did you mean drag"), (5, "below 1"), (0, "positive")):
        with pytest.raises(InputError, match=message):
            read(wrong)


def test_layers_are_automatic_or_given():
    def read(layers):
        return build_case(PLAIN | {"mesh": {"file": "a.step", "layers": layers}}).mesh.layers

    assert (read("Auto"), read("none")) == ("auto", None)
    assert read({"first": "0.1/width", "count": 6, "growth": 1.5}) == Layers(0.025, 6, 1.5)
    with pytest.raises(InputError, match=r"mesh\.layers\.count"):
        read({"first": 1})


def test_the_statistics_of_a_wave_with_ripples_on_uneven_steps():
    t = np.cumsum(np.random.default_rng(0).uniform(0.5e-3, 1.5e-3, 4000))
    t = np.append(t[t < 3.5], 3.5)
    f = np.where(t < 1, 100, 2 + np.sin(6 * np.pi * t) + 0.15 * np.sin(90 * np.pi * t))
    expected = {"mean": 2, "rms": np.sqrt(4.5 + 0.15**2 / 2), "frequency": 3}
    for name, value in expected.items():
        assert statistic(name, t, f, 1.5) == pytest.approx(value, rel=1e-4)
    assert statistic("greatest", t, f, 1.5) == f[t > 1.5].max()
    assert statistic("least", t, f, 1.5) == f[t > 1.5].min()
    assert np.isnan(
        [statistic("frequency", t, 1 + 1e-14 * f, 1.5), statistic("mean", t, f, 4)]
    ).all()
    deviation = quantity("rms(force_x(a) - mean(force_x(a)))").series(t, [f], 1.5)
    assert deviation == pytest.approx(np.sqrt(0.5 + 0.15**2 / 2), rel=1e-4)


def test_poiseuille_flow_has_its_total_pressure_and_its_split_force(channel):
    # u = 4y(1 − y) and p = 5 + 0.08 (2 − x). Weighted by u, the mean of u² is 24/35.
    expected = {
        "total_pressure(inlet)": 5.16 + 3 / 2 * 24 / 35,
        "total_pressure(floor)": 5.08,
        "mean_pressure(floor)": 5.08,
        "pressure_force_y(floor)": -10.16,
        "friction_force_y(floor)": 0,
        "friction_force_x(floor)": 0.08,
        "flow_rate(floor) + flow_rate(outlet)": 2 / 3,
        "flux_T(floor)": -2,
    }
    ends = {"inlet": {"velocity": ["4*y*(1 - y)", 0]}, "outlet": {"pressure": 5}}
    heat = {"diffusivity": 1, "boundaries": {"inlet": {"value": 0}, "default": {"flux": 1}}}
    flow = channel(
        rho=3,
        boundaries=ends | {"default": "wall"},
        scalars={"T": heat},
        quantities={text: text for text in expected},
        accuracy="none",
    )
    flow.run()
    found = {text: flow.history[f"quantities/{text}"].item() for text in expected}
    assert found == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize(
    ("text", "message"),
    [("force_z(floor)", "no force_z"), ("flow_rate(flor)", "Did you mean floor")],
)
def test_what_the_mesh_lacks_is_refused_with_the_quantity_s_key(channel, text, message):
    with pytest.raises(InputError, match=f"quantities.q: .*{message}"):
        channel(quantities={"q": text})


def test_a_statistic_survives_a_restart_and_says_if_its_span_is_shorter(channel):
    def run(end, quantities, earlier=None):
        flow = channel(
            (4, 2),
            boundaries={"inlet": {"flow_rate": "t"}, "outlet": "outflow", "default": "wall"},
            time={"end": end, "step": 0.1},
            averages={"start": 0.15},
            quantities=quantities,
        )
        if earlier:
            flow._flow.restore(earlier._flow.checkpoint())
        flow.run()
        return flow

    mean = {"mean": "mean(flow_rate(outlet))"}
    flow = run(0.6, mean | {"late": "least(t + 0*force_x(floor))"}, run(0.3, mean))
    assert flow.history["quantities/mean"][-1] == pytest.approx(0.375, rel=1e-5)
    assert flow.history["quantities/late"][-1] == pytest.approx(0.4)
    (notice,) = [each for each in flow.notices if "quantities" in each]
    assert "quantities.late" in notice and "shorter span" in notice
