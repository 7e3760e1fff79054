"""Case files as people save and mistype them."""

import codecs
import pickle
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from stokes_gen import InputError
from stokes_gen._flow.case import build_case, read_case
from stokes_gen._flow.case.model import Time
from stokes_gen._flow.case.reader import examples

CLEAN = """\
# Strömung
mesh: Kanal für 2 d.msh
equations: navier_stokes
mu: 1e-4
rho: 2
parameters: {peak: 1.5}
boundaries:
  inlet: {velocity: ["peak*y*(1 - y)**2", 0]}
  7: wall
  no: slip
  outlet: outflow
time: {end: 8, step: 5e-4}
forces: [7]
probes: {Düse: [0.15, 0.2]}
"""


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cases") / "my flöws"
    folder.mkdir()
    (folder / "Kanal für 2 d.msh").touch()

    def read(content, overrides=None):
        (folder / "flow.yaml").write_bytes(content.encode() if type(content) is str else content)
        return read_case(folder / "flow.yaml", overrides)

    return read


def meaning(case):
    conditions = {
        name.lower(): (each.kind, each.value and [part.program for part in each.value.parts])
        for name, each in case.boundaries.items()
    }
    return replace(case, boundaries=conditions, notices=(), text="")


def test_the_clean_file(read):
    case = read(CLEAN)
    assert (case.mu, case.rho, case.time) == (1e-4, 2, Time(8, 5e-4))
    assert case.mesh.file.is_file()
    assert [each.kind for each in case.boundaries.values()] == [
        *("velocity", "wall", "slip", "pressure")
    ]
    assert (case.forces, case.probes, case.notices) == (("7",), {"Düse": (0.15, 0.2)}, ())
    inflow = case.boundaries["inlet"].value.at(np.array([[0, 0.5]]), 2)(0)
    assert inflow.tolist() == [[1.5 / 8, 0]]
    assert pickle.loads(pickle.dumps(case)) == case


SPELLINGS = [
    ("1e-4", '"1e-4"'),
    ("1e-4", "1d-4"),
    ("1e-4", "1.0E-04"),
    ("1e-4", "1/10000"),
    ("rho: 2", "Rho: 02"),
    ("navier_stokes", "Navier-Stokes"),
    ("**", "^"),
    ("peak*y", "PEAK * Y"),
    ("wall", "WALL  # a\ttab in a comment"),
    ("inlet: {velocity", "Inlet:\n    {Velocity"),
    ("[7]", "7"),
    ("{end: 8, step: 5e-4}", "\n  End: 8\n  STEP: 0.0005"),
    ("{end: 8,", "{<<: {end: 8, step: 1},"),
    ("# Str", "---\n# Str"),
    ("mesh: ", "mesh: .\\"),
    ("\n", " \t\n"),
]
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "latin-1"]


@given(
    st.lists(st.sampled_from(SPELLINGS), unique_by=lambda pair: pair[0]),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from(ENCODINGS),
)
def test_every_way_of_saving_gives_the_clean_case(read, spellings, line_end, encoding):
    text = CLEAN
    for old, new in spellings:
        text = text.replace(old, new)
    case = read(text.replace("\n", line_end).encode(encoding))
    assert meaning(case) == meaning(read(CLEAN))
    assert bool(case.notices) == (encoding == "latin-1")


def test_one_stray_byte_does_not_garble_the_other_lines(read):
    assert list(read(CLEAN.encode() + b"# 20 \xb0C\n").probes) == ["Düse"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("  7: wall", "\t7: wall", "line 9: '7: wall'.*no tab"),
        ("mu: 1e-4", "mu:\t1e-4", "line 4: 'mu:.*no tab"),
        ("1e-4", "0,001", "mu: .*decimal comma"),
        ("5e-4", "0,0005", "time.step: '0,0005' looks like a decimal comma"),
        ("[0.15, 0.2]", "[0,15, 1]", "probes.Düse: '0,15' looks like a decimal comma"),
        ("rho: 2", "rho: 2\nMU: 1", "line 6: MU: this key is repeated; the first is on line 4"),
        ("  no:", "  Outlet:", "boundaries.outlet: this key is repeated"),
        ("boundaries", "boundarys", "boundarys: unknown key. Did you mean boundaries"),
        ("step", "stpe", "time.stpe: unknown key. Did you mean step"),
        ("end: 8", "end:8", "time.end:8: unknown key. Put a space after the colon"),
        ("wall", "wal", "boundaries.7: 'wal' is unknown. Did you mean wall"),
        ("slip", "no-slip", "boundaries.no: .*Did you mean wall"),
        ("outflow", "{pressure: 0, flow_rate: 1}", "boundaries.outlet: expected wall, "),
        ("outflow", "{flow_rate: y}", "outlet.flow_rate: 'y' cannot depend on y"),
        ('", 0]', '"]', "inlet.velocity: expected a vector"),
        ('", 0]', '", max(x, y)]', "inlet.velocity: .*in quotes"),
        ('", 0]', '", 1/0]', "inlet.velocity: '1/0' is not finite"),
        ("peak*", "peek*", "inlet.velocity: unknown name 'peek'.*Did you mean peak"),
        ("1e-4", ".nan", "mu: .nan is not finite"),
        ("1e-4", "-1", "mu: expected a positive number"),
        ("1e-4", "", "mu: this key needs a value"),
        ("5e-4", "1e-300", "time.step: too small"),
        ("{peak", "{T: 1, peak", "parameters.T: formulas already use"),
        ("rho: 2", "where: {top: y - 1}", "where.top: expected a condition"),
        ("für 2", "fur 2", "mesh: there is no file .*Did you mean Kanal für 2 d.msh"),
        ("1e-4", "!!python/name:os.getcwd", "mu: the tag .* has no meaning"),
        ("rho: 2", "---", "a file holds one case"),
        ("rho: 2", "rho: \x01", "line 5: not text"),
        (CLEAN, "", "expected a case"),
        (CLEAN, "$MeshFormat\n", "is a mesh"),
    ],
    ids=lambda each: each[:20],
)
def test_a_mistake_is_named_with_its_file_and_key(read, old, new, message):
    with pytest.raises(InputError, match=f"flow.yaml.*{message}"):
        read(CLEAN.replace(old, new))


def aliases(levels, width):
    rows = (f"a{i + 1}: &a{i + 1} [{', '.join([f'*a{i}'] * width)}]\n" for i in range(levels))
    return "a0: &a0 x\n" + "".join(rows)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN + "#" * 300_000, "256 KiB"),
        ("mu: " + "[" * 100_000, "more than 20 levels"),
        (aliases(30, 1), "more than 20 levels"),
        (aliases(12, 9), "aliases written out"),
        ("mu: &a [*a]", "no anchor &a"),
        (codecs.BOM_UTF16_LE + b"m\0u", "damaged UTF-16"),
    ],
    ids=lambda each: each[:20],
)
def test_limits(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_overrides_win_and_the_resolved_text_reads_back(read):
    overrides = {"MU": "1d-2", "time.end": 1, "time": {"step": "auto"}, "parameters.Peak": 3}
    overrides |= {"mesh.refine": 1, "boundaries.Inlet.flow_rate": "peak", "probes.düse": None}
    case = read(CLEAN, overrides)
    assert (case.mu, case.time, case.mesh.refine, case.probes) == (0.01, Time(1), 1, {})
    assert meaning(case).boundaries["inlet"] == ("flow_rate", [(3.0,)])
    assert meaning(read(case.text)) == meaning(case)
    assert read(CLEAN, {"time": "Steady"}).time is None
    with pytest.raises(InputError, match="no such parameter. Did you mean peak"):
        read(CLEAN, {"parameters.peek": 1})


def test_an_override_leaves_the_other_uses_of_an_alias(read):
    text = CLEAN.replace("time: {end: 8, step: 5e-4}", "where: &empty {}\noutput: *empty")
    case = read(text, {"output.interval": 2})
    assert (case.output.interval, case.where) == (2, {})


KEYS = st.sampled_from(re.findall(r"\w+(?=:)", CLEAN + "file: cfl: where: output: pressure:"))
TREES = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.text(max_size=5) | KEYS,
    lambda trees: st.lists(trees, max_size=3) | st.dictionaries(KEYS, trees, max_size=3),
    max_leaves=6,
)


@settings(max_examples=100)
@given(KEYS, TREES)
def test_any_value_under_any_key_is_read_or_refused(read, key, tree):
    try:
        assert read(yaml.safe_dump(yaml.safe_load(CLEAN) | {key: tree})).mu > 0
    except InputError as error:
        assert "flow.yaml" in str(error)


def test_a_mapping_may_hold_functions():
    boundaries = {1: {"velocity": lambda x, t: t * x[:2]}, 2: {"traction": [lambda x: x[1], "x"]}}
    boundaries |= {3: {"flow_rate": np.cos}, 4: {"velocity": lambda x: x[0]}}
    case = build_case({"mu": np.float32(1), "boundaries": boundaries, "force": np.array([0, -9.0])})
    fields, point = [each.value for each in case.boundaries.values()], np.array([[1.0, 2.0]])
    assert [field.moves for field in fields] == [True, False, True, False]
    assert fields[0].at(point, 2)(3).tolist() == [[3, 6]]
    assert fields[1].at(point, 2)(3).tolist() == [[2, 1]]
    assert fields[2].at(point, 1)(0).tolist() == [[1]]
    with pytest.raises(InputError, match=r"boundaries.4.velocity: .* shape \(2, n\)"):
        fields[3].at(np.ones((5, 2)), 2)(0)


def test_examples_are_found_by_name():
    assert {"cavity", "pipe", "cylinder_2d2"} <= examples().keys()
    for name in examples():
        assert read_case(name.upper()).mesh.file.suffix in (".geo", ".step")
    with pytest.raises(InputError, match="no file cavty. The examples are blankenbach, cavity, "):
        read_case("cavty")


def test_the_manual_shows_valid_cases(tmp_path):
    for name in ("inflow.csv", "pressure.csv"):
        (tmp_path / name).write_text("0,1\n8,2\n")
    page = Path(__file__).parents[3] / "docs" / "case-file.md"
    blocks = re.findall(r"```yaml\n(.*?)```", page.read_text(), re.DOTALL)
    assert blocks
    for block in blocks:
        assert build_case(
            yaml.safe_load(blocks[0]) | yaml.safe_load(block), folder=tmp_path
        ).boundaries
