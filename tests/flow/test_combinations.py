"""Every pair of case keys and their notable values runs, or is refused by the table.

A *row* gives each factor one of its levels, and so stands for a case. A few dozen rows hold all the
pairs of levels that the table accepts: they are a covering array.
"""

import itertools
import random
import re
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from dolfinx.mesh import compute_midpoints, create_unit_square, meshtags
from mpi4py import MPI

from stokes_gen import Flow, InputError
from stokes_gen._flow import combinations
from stokes_gen._flow.boundaries import KINDS
from stokes_gen._flow.case import build_case, materials
from stokes_gen._flow.case.model import Output, Time
from stokes_gen._flow.case.schema import SOLVER_KEYS
from stokes_gen._flow.case.vocabulary import TAKES
from stokes_gen._flow.keys import CASE_KEYS
from stokes_gen._solver.catalogue import METHODS

HERE = Path(__file__).parent
STEPS = 2
OFF = {"off": None}
WINDKESSEL = {"windkessel": {"proximal": 1, "distal": 2, "capacitance": 0.1}}
HEAT = {"diffusivity": 0.5, "initial": "y", "boundaries": {"inlet": {"value": "y"}}}
EXCHANGE = {"inlet": {"transfer": 2, "ambient": 1}, "step": {"flux": 1}}
MATERIALS = {
    "conductivity": {"regions": {"2": 40, "default": "1 + y"}},
    "capacity": {"regions": {"2": 3, "default": 4}},
    "boundaries": {"inlet": {"value": "y"}, "outlet": {"backflow": 0.5}},
}
WHERE = {
    "inlet": "x == 0",
    "outlet": "x == 1 and y < 0.4",
    "step": "x == 1 and 0.3 < y < 0.7",
    "branch": "x == 1 and y > 0.6",
    "floor": "y == 0",
    "roof": "y == 1",
}

# Each factor is named as its key. Its first level is the usual one, and None leaves the key out.
FACTORS = {
    "method": {name: name for name in METHODS if name != "petsc"},  # which needs options
    "element": {"P2P1": None, "P3P2": "P3P2"},
    "rtol": OFF | {"on": 1e-7},
    "max_iterations": OFF | {"on": 2000},
    "equations": {"navier_stokes": None, "stokes": "stokes"},
    "stabilisation": OFF | {"streamline": "streamline"},
    "time": {
        "step": {"end": 1, "step": 0.01},
        "steady": "steady",
        "auto": {"end": 1},
        "cfl": {"end": 1, "cfl": 0.2},
    },
    "time.tolerance": OFF | {"on": 1e-3},
    "time.max_step": OFF | {"on": 0.02},
    "time.order": OFF | {str(order): order for order in (1, 3, 4)},  # A fixed step has 2.
    "time.convection": OFF | {"explicit": "explicit", "implicit": "implicit"},
    # Each half plane would compile all kernels again, so scripts/generate tries those pairs.
    "geometry": {"plane": "plane"},
    "rotation": OFF | {"none": "none"},  # So would a turning frame, with its walls.
    "rho": OFF | {"on": 2},
    "mu": {
        "number": 0.5,
        "position": "0.5 + x*y",
        "time": "0.5 + t",
        "scalar": "exp(-T/2)",
        "regions": {"regions": {"2": 1, "default": 0.5}},
        "power_law": {"power_law": {"k": 0.5, "n": 0.7}},
        "carreau": {"carreau": {"mu_0": 1, "mu_inf": 0.1, "lam": 1, "n": 0.5}},
        "herschel_bulkley": {"herschel_bulkley": {"yield_stress": 0.1, "k": 0.5}},
    },
    "permeability": OFF | {"regions": {"regions": {"2": 0.1}}, "scalar": "0.2*exp(T)"},
    "force": OFF | {"weight": [0, "-rho"], "field": ["y", "x*x"], "scalar": [0, "2*T"]},
    "initial": OFF | {"on": ["y*(1 - y)", 0]},
    "scalars": OFF
    | {
        "value": {"T": HEAT},
        "two": {"T": HEAT | {"boundaries": EXCHANGE}, "c": {"diffusivity": 1, "source": "T - c"}},
        "heat": {"T": MATERIALS},
    },
    "solids": OFF | {"on": [3]},
    "tables": OFF | {"on": {"q": str(HERE / "case/data/ramp.csv")}},
    "boundaries.inlet": {
        "velocity": {"velocity": ["6*RATE*y*(1 - y)", 0]},
        "flow_rate": {"flow_rate": "RATE"},
        "womersley": {"flow_rate": "RATE", "profile": "womersley", "mu": 0.5},
        "pressure": {"pressure": "10*RATE"},
    },
    "boundaries.outlet": {
        "outflow": "outflow",
        "flow_rate": {"flow_rate": "-RATE"},  # This may enclose the flow.
        "resistance": {"resistance": 2},
        "windkessel": WINDKESSEL,
    },
    "boundaries.branch": {
        "wall": "wall",
        "traction": {"traction": [-1, 0.1]},
        "windkessel": WINDKESSEL,
    },
    "boundaries.default": {"wall": "wall", "slip": "slip"},
    "periodic": OFF | {"on": [["floor", "roof"]]},
    "forces": OFF | {"on": ["step"]},
    "torques": OFF | {"on": {"step": [0, 0]}},
    "probes": OFF | {"on": {"middle": [0.4, 0.5]}},
    "wall_shear": OFF | {"on": ["step"]},
    "averages": OFF | {"on": {"start": 0}},
    "lines": OFF | {"on": {"across": {"from": [0.4, 0], "to": [0.4, 1], "points": 5}}},
    "quantities": OFF
    | {"on": {"loss": "mean(total_pressure(inlet)) - pressure_force_x(step)*flow_rate(outlet)"}},
    "accuracy": OFF | {"none": "none"},
    "stability": OFF | {"on": {"modes": 2}},
    "sensitivities": OFF | {"on": {"parameters": ["U"], "walls": ["step"]}},
    "turbulence": OFF | {"wale": "wale"},
    "max_dofs": OFF | {"on": 1e4},
    "view": OFF | {"on": {"frame": "step", "time": 0.005}},
    "output": OFF | {"on": {"interval": 0.01, "checkpoint_seconds": 5}},
}
USUAL = {factor: next(iter(levels)) for factor, levels in FACTORS.items()}
ANALYSES = {("stability", "on"), ("sensitivities", "on")}

# In these rows a level has no effect, so they do not try it with the other factors.
IDLE = {
    ("stabilisation", "streamline"): ("equations", "stokes"),
    ("time.convection", "explicit"): ("equations", "stokes"),
    ("time.convection", "implicit"): ("equations", "stokes"),
    ("time.tolerance", "on"): ("time", "step"),
    ("time.max_step", "on"): ("time", "step"),
    ("boundaries.inlet", "womersley"): ("time", "steady"),
    ("boundaries.default", "slip"): ("periodic", "on"),
    ("averages", "on"): ("time", "steady"),
}


def case_of(row):
    """Return the keys of a row's case. With a table, the inflow follows it."""
    pulsing = row["boundaries.inlet"] == "womersley" and row["time"] != "steady"
    rate = "U*q(t)" if row["tables"] == "on" else "U*(1 + t)" if pulsing else "U"

    def filled(value):
        if isinstance(value, dict):
            return {key: filled(each) for key, each in value.items()}
        if isinstance(value, list):
            return [filled(each) for each in value]
        return value.replace("RATE", rate) if isinstance(value, str) else value

    case = {"parameters": {"U": 0.5}, "where": WHERE, "boundaries": {"step": "wall"}}
    for factor, level in row.items():
        if (value := FACTORS[factor][level]) is not None:
            section, _, key = factor.rpartition(".")
            (case[section] if section else case)[key] = filled(value)
    return case


def can_be_written(row):
    timed = any(level != "off" for factor, level in row.items() if factor.startswith("time."))
    if timed and row["time"] == "steady":
        return False
    if row["stability"] == "on" and row["time"] != "steady":  # A test below has this refusal.
        return False
    if row["sensitivities"] == "on" and (row["time"], row["quantities"]) != ("steady", "on"):
        return False  # Their own tests have these refusals.
    return not ("scalar" in row.values() and row["scalars"] == "off")


def is_accepted(row):
    case = build_case(case_of(row))
    try:
        combinations.check(case, row["method"])
    except InputError:
        return False
    return True


def tries(row, pair):
    """Return whether neither level of a pair is idle in a row, unless through the other."""
    causes = (IDLE[level] for level in pair if level in IDLE)
    return all(cause in pair or row[cause[0]] != cause[1] for cause in causes)


def pairs_of(row):
    return {pair for pair in itertools.combinations(row.items(), 2) if tries(row, pair)}


def plainest_rows(pair):
    """Yield the rows that try a pair, and differ from the usual one only as the pair may need."""
    needs = {
        "time": ("step", "auto", "steady")[: 2 + bool(ANALYSES & {*pair})],
        "quantities": ("off", "on")[: 1 + (("sensitivities", "on") in pair)],
        "scalars": ("off", "value"),
    }
    for levels in itertools.product(*needs.values()):
        row = USUAL | dict(zip(needs, levels, strict=True)) | dict(pair)
        if can_be_written(row) and tries(row, pair):
            yield row


def sort_pairs():
    """Return a row for each pair that the table accepts, and one for each that it refuses."""
    accepted, refused, verdicts = {}, {}, {}
    levels = [[(factor, level) for level in FACTORS[factor]] for factor in FACTORS]
    for first, second in itertools.combinations(levels, 2):
        for pair in itertools.product(first, second):
            for row in plainest_rows(pair):
                if (key := tuple(row.values())) not in verdicts:
                    verdicts[key] = is_accepted(row)
                if verdicts[key]:
                    accepted[pair] = row
                    break
            else:
                if row := next(plainest_rows(pair), None):
                    refused[pair] = row
    return accepted, refused


def covering_rows(accepted):
    """Start each row from a missing pair, and give each other factor the level that adds most."""
    generator, missing, rows = random.Random(0), set(accepted), []
    place = {factor: k for k, factor in enumerate(FACTORS)}

    def gain(row, factor):
        own = factor, row[factor]
        pairs = ((own, b) if place[factor] < place[b[0]] else (b, own) for b in row.items())
        return sum(pair in missing and tries(row, pair) for pair in pairs)

    # The factors with the most levels decide the number of rows, so their pairs come first.
    for pair in sorted(accepted, key=lambda pair: -np.prod([len(FACTORS[k]) for k, _ in pair])):
        if pair not in missing:
            continue
        row, free = accepted[pair], [factor for factor in FACTORS if factor not in dict(pair)]
        generator.shuffle(free)
        for factor in 2 * sorted(free, key=lambda factor: -len(FACTORS[factor])):
            options = [row | {factor: level} for level in FACTORS[factor]]
            options = [each for each in options if can_be_written(each) and tries(each, pair)]
            # Among equals the row stays as it is, since the usual levels are the cheapest to run.
            options.sort(key=lambda each: (-gain(each, factor), each != row, generator.random()))
            row = next(each for each in options if each == row or is_accepted(each))
        rows.append(row)
        missing -= pairs_of(row)
    assert not missing
    return rows


@pytest.fixture(scope="module")
def pairs():
    return sort_pairs()


@pytest.fixture(scope="module")
def square():
    """``square(case)`` is that flow in the unit square. Region 2 is its right third, 3 a box."""
    mesh = create_unit_square(MPI.COMM_SELF, 6, 6)
    cells = np.arange(mesh.topology.index_map(2).size_local, dtype=np.int32)
    mesh.topology.create_connectivity(2, 2)
    x, y, _ = compute_midpoints(mesh, 2, cells).T
    island = (abs(x - 7 / 12) < 1 / 12) & (abs(y - 5 / 12) < 1 / 12)
    regions = meshtags(mesh, 2, cells, (1 + (x > 2 / 3) + 2 * island).astype(np.int32))
    return lambda case: Flow(mesh, case, cell_tags=regions)


def run(square, row):
    flow = square(case := case_of(row))
    flow.run(lambda flow: len(flow.history["iterations"]) == STEPS)
    assert len(flow.history["iterations"]) == (1 if row["time"] == "steady" else STEPS)
    fields = [flow.u, flow.p, *flow.scalars.values(), *flow.fields.values()]
    lines = [column for line in flow.lines().values() for column in line.values()]
    series = [each for name, each in flow.history.items() if not name.startswith("error_bars/")]
    for values in (*(each.x.array for each in fields), *series, *lines):
        assert np.isfinite(values).all()
    assert flow.u.x.array.any()
    assert set(combinations.check(build_case(case), row["method"])) <= set(flow.notices)


def test_every_key_has_a_factor():
    cases = [case_of(USUAL | {name: level}) for name in FACTORS for level in FACTORS[name]]
    # A Python caller brings the mesh, and a disturbance needs an earlier flow.
    assert {key for case in cases for key in case} == {*CASE_KEYS, *SOLVER_KEYS} - {
        "mesh",
        "disturbance",
    }
    for section, kind in (("time", Time), ("output", Output)):
        given = [case[section] for case in cases if isinstance(case.get(section), dict)]
        assert {key for each in given for key in each} == set(kind.__dataclass_fields__)
    conditions = [each for case in cases for each in case["boundaries"].values()]
    kinds = {each if isinstance(each, str) else next(iter(each)) for each in conditions}
    assert kinds >= KINDS.keys() - {"turning_wall"}
    assert {name: kind.takes for name, kind in KINDS.items()} == TAKES
    assert FACTORS["mu"].keys() >= materials._LAWS.keys()


@pytest.mark.usefixtures("unoptimised")
def test_every_pair_that_the_table_accepts_runs(square, pairs):
    failures = []
    for row in covering_rows(pairs[0]):
        try:
            run(square, row)
        except Exception as error:
            unusual = {factor: level for factor, level in row.items() if level != USUAL[factor]}
            failures.append(f"{error!r} in USUAL | {unusual}")
    assert not failures, "\n\n".join(failures)


def test_every_other_pair_is_refused_with_a_message_of_the_table(square, pairs):
    for row in pairs[1].values():
        with pytest.raises(InputError) as expected:
            combinations.check(build_case(case_of(row)), row["method"])
        with pytest.raises(InputError, match=f"^{re.escape(str(expected.value))}$"):
            square(case_of(row))


def test_the_table_refuses_no_more_than_these_pairs(pairs):
    materials = [(key, level) for key in ("mu", "permeability") for level in [*FACTORS[key]][1:]]
    coupled = [
        *[("time", "steady"), ("time.tolerance", "on"), ("time.convection", "implicit")],
        *[("time.order", "1"), ("time.order", "3"), ("time.order", "4")],
        *[("stabilisation", "streamline"), ("force", "scalar")],
        *[("boundaries.outlet", "resistance"), ("boundaries.outlet", "windkessel")],
        ("boundaries.branch", "windkessel"),
    ]
    published = ("schur", "coupled", "coupled_incomplete", "projection")
    assert set(pairs[1]) == {
        *((("method", name), each) for name in published for each in materials),
        *((("method", "projection"), each) for each in coupled),
        *((("method", name), ("turbulence", "wale")) for name in published),
        *((("method", name), ("solids", "on")) for name in published),
        *(
            (e, ("turbulence", "wale"))
            for e in [("time", "steady"), ("equations", "stokes"), *ANALYSES]
        ),
        (("time", "cfl"), ("time.tolerance", "on")),
        (("time", "steady"), ("mu", "time")),
        (("time", "steady"), ("tables", "on")),
        *(
            (each, analysis)
            for analysis in ANALYSES
            for each in [("method", "projection"), ("mu", "time"), ("tables", "on")]
        ),
    }


PLAIN = {"mu": 1, "boundaries": {"default": "wall"}}
FIXED = {"end": 1, "step": 0.1}
EXPLICIT = FIXED | {"convection": "explicit"}
PULSING = {"boundaries": {"inlet": {"flow_rate": 1, "profile": "womersley"}}}
DRAG = {"quantities": {"drag": "force_x(default)"}}
BUOYANT = {"scalars": {"T": HEAT}, "force": [0, "T"]}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"force": ["t", 0]}, "force: depends on t, but the flow is steady"),
        ({"scalars": {"T": {"diffusivity": 1}}}, "scalars.T: nothing fixes its level"),
        ({"time": {"end": 1, "cfl": 1, "tolerance": 0.01}}, "time.cfl: a step follows either"),
        ({"accuracy": 1e-3}, "accuracy: say which numbers"),
        (DRAG | {"accuracy": 1e-3, "time": FIXED}, "accuracy: a mesh is refined only for a steady"),
        ({"quantities": {"f": "frequency(force_x(a))"}}, "quantities.f: needs a flow in time"),
        (PULSING | {"mu": "1 + x"}, "boundaries.inlet: Womersley's profile needs one viscosity"),
    ],
)
def test_what_no_method_can_run_is_refused_without_one(keys, message):
    with pytest.raises(InputError, match=f"^case: {message}"):
        combinations.check_keys(build_case(PLAIN | keys))


@pytest.mark.parametrize(
    ("field", "refusing"),
    [
        ("x", {"projection"}),
        ("t", METHODS.keys() - {"fast", "direct"}),
        ("shear_rate", METHODS.keys() - {"fast", "direct"}),
    ],
)
def test_an_added_term_needs_a_method_that_can_follow_it(field, refusing):
    given = build_case(PLAIN | {"mu": f"1 + {field}", "time": FIXED}).viscosity
    case = replace(build_case(PLAIN | {"time": FIXED}), extensions={"drag": given})
    for method in refusing:
        with pytest.raises(InputError, match="an added term"):
            combinations.check(case, method)
    for method in METHODS.keys() - refusing:
        assert bool(combinations.check(case, method)) == (method not in ("fast", "direct"))


NOTICED = [
    ({"time": FIXED | {"tolerance": 0.01}}, "fast", ["time.tolerance is ignored"]),
    (
        {"time": FIXED | {"tolerance": 0.01, "cfl": 1, "max_step": 1}},
        "projection",
        ["time.tolerance is ignored", "time.cfl is ignored", "max_step is ignored", "first step"],
    ),
    (
        {"equations": "stokes", "stabilisation": "streamline", "time": EXPLICIT},
        "projection",
        ["streamline is ignored", "time.convection is ignored", "first step"],
    ),
    (
        {"output": {"interval": 1, "checkpoint_seconds": 1}, "averages": True},
        "direct",
        ["interval is ignored", "checkpoint_seconds is ignored", "nothing is averaged"],
    ),
    ({"time": FIXED, "averages": {"start": 1}}, "fast", ["nothing is averaged"]),
    (PULSING, "fast", ["boundaries.inlet: profile: womersley is ignored"]),
    ({"boundaries": {"outlet": WINDKESSEL}}, "fast", ["is the resistance proximal + distal"]),
    ({"force": lambda x, t: x[:2]}, "fast", ["force: the flow is steady"]),
    ({"time": {"end": 1}}, "projection", ["first step", "follows the CFL number"]),
    (DRAG | {"max_dofs": 1e5}, "fast", ["max_dofs is ignored"]),
    (DRAG | {"max_dofs": 1e5, "accuracy": 0.1}, "fast", []),
    ({}, "schur", ["each Newton step"]),
    (BUOYANT | {"time": EXPLICIT}, "coupled", ["each Newton step"]),
    ({"time": FIXED}, "coupled", ["a step with implicit convection"]),
    ({"time": EXPLICIT}, "coupled", []),
    ({"equations": "stokes", "rho": 2, "initial": [1, 0]}, "schur", []),
    (PULSING | {"time": {"end": 1}, "averages": True, "output": {"interval": 1}}, "fast", []),
]


@pytest.mark.parametrize(("keys", "method", "expected"), NOTICED)
def test_what_is_ignored_or_rerouted_gets_a_notice(keys, method, expected):
    notices = combinations.check(build_case(PLAIN | keys), method)
    assert all(part in notice for part, notice in zip(expected, notices, strict=True))


def test_the_manual_has_the_tables_which_need_no_dolfinx():
    script = (
        "import runpy, sys; sys.modules['dolfinx'] = None; "
        "runpy.run_module('stokes_gen._flow.combinations', run_name='__main__')"
    )
    printed = subprocess.check_output([sys.executable, "-c", script], encoding="utf-8")
    page = (HERE.parents[1] / "docs/combinations.md").read_text(encoding="utf-8")
    assert re.findall(r"\| This \|.*?(?=\n\n)", page, re.DOTALL) == printed.strip().split("\n\n")
