"""Scalars keep their bounds and their amounts, and a run says when they do not."""

import json
import math
import shlex
from pathlib import Path

import numpy as np
import pytest

from stokes_gen._operator.kernels.build import target_flags
from validation import dyes

pytestmark = pytest.mark.usefixtures("unoptimised")

WALLS = {"default": "wall"}
LID = {"top": {"velocity": [1, 0]}, "default": "wall"}
ENDS = {"inlet": {"flow_rate": "0.5 + sin(t)"}, "outlet": "outflow", "default": "wall"}
STREAK = {"inlet": {"value": "y > 0.4"}}


def amount(flow, name="c"):
    points = flow._flow.system.points
    return float((points.weights * points.values(flow.scalars[name].x.array)).sum())


def outside(flow, name="c", ends=(0, 1)):
    least, greatest = flow.history[f"ranges/{name}"].T
    return max(ends[0] - least.min(), greatest.max() - ends[1])


def said(flow, words):
    return [each for each in flow.notices if words in each]


def stirred(solved, **keys):
    scalars = {"c": {"diffusivity": 1e-6, "initial": "y"}}
    keys.setdefault("time", {"end": 8, "step": 0.4})
    return solved((5, 5), mu=0.0025, boundaries=LID, scalars=scalars, **keys)


def test_a_stirred_dye_keeps_its_bounds_and_its_amount(solved):
    flow = stirred(solved)
    assert outside(flow) < 1e-12
    assert amount(flow) == pytest.approx(0.5, abs=1e-7)
    assert abs(flow.history["balances/c"]).max() < 1e-5
    assert not said(flow, "bounds")


def test_without_stabilisation_a_notice_says_that_it_leaves_them(solved):
    flow = stirred(solved, stabilisation="none")
    assert outside(flow) > 0.05
    assert said(flow, "c leaves its bounds at t = ")


def test_the_limiter_does_not_shorten_the_automatic_step(channel):
    def steps(stabilisation):
        scalars = {"c": {"diffusivity": 1e-4, "boundaries": STREAK}}
        flow = channel(
            scalars=scalars, time={"end": 0.1, "tolerance": 1e-5}, stabilisation=stabilisation
        )
        flow.run()
        return flow.history["time"].size

    assert steps("auto") <= steps("none")


def pulsed(channel, end):
    pulse = {"inlet": {"value": "(y > 0.4)*(t < 1)"}}
    scalars = {"c": {"diffusivity": 1e-4, "boundaries": pulse}}
    lines = {"across": {"from": [0.1, 0], "to": [0.1, 1], "points": 50}}
    keys = {"probes": {"p": [0.1, 0.3]}, "lines": lines, "time": {"end": end, "step": 0.2}}
    return channel(mu=0.02, boundaries=ENDS, scalars=scalars, **keys)


def test_a_dye_keeps_its_bounds_when_the_flow_reverses_and_between_the_nodes(channel):
    flow, sampled = pulsed(channel, 6), []
    flow.run(lambda flow: sampled.append(flow.lines()["across"]["c"]))
    assert flow.history["flow_rates/outlet"].min() < -0.4
    assert outside(flow) < 1e-12
    assert (np.min(sampled), np.max(sampled)) == (0, 1)
    assert flow.history["probes/p/c"].min() >= 0


def test_a_restart_remembers_the_bounds_that_an_earlier_pulse_has_set(channel):
    whole, first, second = (pulsed(channel, end) for end in (1.8, 1.6, 1.8))
    whole.run()
    first.run()
    second._flow.restore(first._flow.checkpoint())
    assert second._flow.equations.scalars.bounds.ends.tolist() == [[0, 1]]
    second.run()
    assert second.scalars["c"].x.array == pytest.approx(whole.scalars["c"].x.array, abs=1e-6)


def test_a_steady_restart_does_not_take_wiggles_for_bounds(channel):
    dye = {"diffusivity": 1e-4, "source": "-c/(0.2 + c)", "boundaries": STREAK}
    first, second = (channel(scalars={"c": dye}, stabilisation="none") for _ in range(2))
    first.run()
    second._flow.restore(first._flow.checkpoint())
    second.run()
    assert outside(first) > 0.01
    assert said(second, "bounds") == said(first, "bounds") != []
    assert second.scalars["c"].x.array == pytest.approx(first.scalars["c"].x.array, abs=1e-8)


def test_a_sudden_hot_wall_gives_just_the_heat_that_the_fluid_holds(solved):
    wall = {"left": {"value": "300 + 1e4*t"}}
    scalars = {"T": {"conductivity": 0.6, "capacity": 4e6, "initial": 300, "boundaries": wall}}
    time = {"end": 0.003, "step": 0.001, "order": 1}
    flow = solved((4, 4), boundaries=WALLS, scalars=scalars, time=time)
    assert outside(flow, "T", (300, 330)) < 1e-9
    given = -0.001 * flow.history["fluxes/T/left"].sum()
    assert given == pytest.approx(4e6 * (amount(flow, "T") - 300), rel=1e-6)


@pytest.mark.parametrize(
    ("keys", "ends"),
    [
        ({}, [2, 3]),
        ({"source": "x"}, [2, math.inf]),
        ({"source": "x - 1"}, [-math.inf, math.inf]),
        ({"source": "-c"}, [0, 3]),
        ({"source": "2.5 - c"}, [2, 3]),
        ({"boundaries": {"floor": {"flux": -1}}}, [-math.inf, 3]),
        ({"boundaries": {"floor": {"transfer": 1, "ambient": 5}}}, [2, 5]),
        ({"boundaries": {"outlet": {"backflow": 9}}, "initial": 7}, [2, 3]),
    ],
)
def test_sources_and_fluxes_take_away_only_the_bounds_that_they_push_past(channel, keys, ends):
    inlet = {"inlet": {"value": "2 + (y > 0.4)"}} | keys.get("boundaries", {})
    flow = channel(scalars={"c": {"diffusivity": 1e-3} | keys | {"boundaries": inlet}})
    flow.run()
    assert flow._flow.equations.scalars.bounds.ends.tolist() == [ends]
    assert outside(flow, ends=ends) < 1e-12
    assert abs(flow.history["balances/c"][0]) < 1e-9


def test_a_scalar_that_the_mesh_resolves_is_left_alone(solved):
    scalars = {"T": {"diffusivity": 1, "boundaries": {"left": {"value": 1}, "right": {"value": 0}}}}
    flow = solved((4, 4), boundaries=LID, scalars=scalars)
    assert flow._flow.state.limited == 0
    assert not said(flow, "T ")


def test_a_dye_that_sinks_keeps_its_bounds_too(solved):
    scalars = {"c": {"diffusivity": 1e-6, "initial": "x < 0.5"}}
    keys = {"force": [0, "-c"], "time": {"end": 1.5, "step": 0.15}}
    flow = solved((4, 4), mu=0.01, boundaries=WALLS, scalars=scalars, **keys)
    assert flow._flow.state.limited > 1e-3
    assert outside(flow) < 1e-12
    assert abs(flow.history["balances/c"]).max() < 1e-4


def test_a_mixer_of_tetrahedra_keeps_the_bounds_the_flux_and_most_of_the_variance():
    found = dyes.mixed(**{"parameters.peclet": 1e6, "equations": "stokes"})
    assert found.outside < 1e-12
    assert found.mean == pytest.approx(0.5, abs=1e-4)
    assert 0.17 < found.variance < 0.25


def test_a_mixing_layer_keeps_the_elements_order():
    assert math.log2(dyes.layer_error(12) / dyes.layer_error(24)) > 2.7


def test_fronts_that_are_too_thin_for_the_mesh_get_a_notice(channel):
    def notices(diffusivity):
        ends = STREAK | {"floor": {"value": 1}}
        flow = channel((4, 3), scalars={"c": {"diffusivity": diffusivity, "boundaries": ends}})
        flow.run()
        return said(flow, "may look better mixed")

    assert notices(1e-6) and not notices(0.1)


def test_two_ranks_limit_and_conduct_as_one_does(mpirun):
    flags = {"STOKES_GEN_CFLAGS": shlex.join([*target_flags(), "-O0"])}
    done = mpirun(2, Path(__file__).with_name("scalars_on_ranks.py"), env=flags)
    assert done.returncode == 0, done.stderr
    for found in json.loads(done.stdout):
        assert found["limited"] > 1e-3
        assert found["gap"] < 1e-7


def taken_up(solved, source, **keys):
    scalars = {"c": {"diffusivity": 0.1, "source": source, "boundaries": {"left": {"value": 1}}}}
    return solved((8, 8), boundaries=WALLS, scalars=scalars, probes={"m": [0.5, 0.5]}, **keys)


@pytest.mark.parametrize(
    ("source", "keys"),
    [
        ("-c/(0.1 + c)", {}),
        ("-max(c, 0)/(0.1 + max(c, 0))", {}),
        ("-c/(0.1 + c)", {"stabilisation": "none"}),
        ("-c/(0.1 + c)", {"force": [0, "1e-3*c"]}),
        ("-c/(0.1 + c)", {"time": {"end": 100, "step": 10}}),
    ],
)
def test_an_uptake_finds_the_solution_that_is_positive(solved, source, keys):
    flow = taken_up(solved, source, **keys)
    assert flow.history["probes/m/c"][-1] == pytest.approx(0.0464, abs=1e-4)
    assert flow.history["fluxes/c/left"][-1] == pytest.approx(-0.390, abs=1e-3)


def test_an_uptake_that_leaves_a_dead_core_takes_pseudo_time(solved):
    flow = taken_up(solved, "-c/(1e-3 + c)")
    assert flow.history["fluxes/c/left"][-1] == pytest.approx(-math.sqrt(0.2), rel=0.01)
    assert said(flow, "pseudo-time took over")


def test_a_reaction_is_not_bent_where_another_scalar_takes_it_past_its_data(solved):
    def ends(name):
        return {"diffusivity": 1, "boundaries": {"left": {"value": 0}, name: {"value": 1}}}

    # a = x, which is 0.5 in the first guess. Only beyond that does it raise b, to above 1.
    scalars = {"a": ends("right"), "b": ends("right") | {"source": "200*(a > 0.75) - b^3*(b > 0)"}}
    flow = solved((8, 8), boundaries=WALLS, scalars=scalars)
    points, b = flow._flow.system.points, flow.scalars["b"].x.array
    lost = sum(each[0] for name, each in flow.history.items() if name.startswith("fluxes/b"))
    assert b.max() > 3
    assert lost == pytest.approx(50 - (points.weights * points.values(b) ** 3).sum(), rel=1e-8)


def test_a_first_guess_still_chooses_among_a_reactions_solutions(solved):
    colony = {"diffusivity": 0.01, "source": "c*(1 - c)", "boundaries": {"left": {"value": 0}}}
    flow = solved((8, 8), boundaries=WALLS, scalars={"c": colony | {"initial": 0.9}})
    assert flow.history["ranges/c"][0] == pytest.approx([0, 1], abs=1e-3)


def test_two_streams_that_react_lose_equal_amounts(channel):
    def stream(inlet):
        return {"diffusivity": 1e-6, "source": "-5*a*b", "boundaries": {"inlet": {"value": inlet}}}

    flow = channel(scalars={"a": stream("y > 0.4"), "b": stream("y <= 0.4")})
    flow.run()
    lost = [sum(flow.history[f"fluxes/{n}/{at}"][0] for at in ("inlet", "outlet")) for n in "ab"]
    assert lost[0] < -0.01
    assert lost[0] == pytest.approx(lost[1], rel=0.01)


def test_a_viscosity_sees_no_value_beyond_the_bounds(channel):
    flow = channel(mu="0.02*(1 + 30*c)", scalars={"c": {"diffusivity": 1e-5, "boundaries": STREAK}})
    flow.run()
    assert flow._flow.state.limited > 0.01  # The formula is negative at those wiggles.
    assert abs(flow.history["balances/c"][0]) < 1e-9


def test_a_flow_across_a_change_of_capacity_breaks_the_balance_and_says_why(channel):
    heat = {"conductivity": 0.1, "capacity": "1 + x", "boundaries": {"inlet": {"value": 1}}}
    flow = channel(scalars={"energy": heat})
    flow.run()
    assert flow.history["balances/energy (scalar)"][0] == pytest.approx(2 / 3)
    assert abs(flow.history["balances/energy"][0]) < 1e-6
    assert said(flow, "where the fluid crosses a change of capacity")


def test_cooling_keeps_a_temperature_above_the_ambient_one(solved):
    """No given or initial value is as low as that at which the source stops."""
    heat = {"diffusivity": 1e-6, "source": "20*(293 - T)", "initial": 313}
    heat["boundaries"] = {"left": {"value": 313}}
    conditions = {"left": {"flow_rate": 0.2}, "right": "outflow", "default": "wall"}
    flow = solved((5, 5), mu=0.1, boundaries=conditions, scalars={"T": heat})
    assert flow.history["ranges/T"][0] == pytest.approx([293, 313], abs=1e-6)
