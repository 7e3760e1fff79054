"""Measured signals, as spreadsheets and solvers save them (KratosMultiphysics/Kratos#9932)."""

import csv

import numpy as np
import pandas as pd
import pytest
from mesh_writers import damaged

from stokes_gen import InputError
from stokes_gen._flow.case import build_case, read_case

ROWS = [("0", "1.5"), ("0.25", "-2.5e-1"), ("1", "1.5")]
FORMS = {
    "commas": lambda row: ",".join(row),
    "spaced": lambda row: " , ".join(row) + ",",
    "semicolons": lambda row: ";".join(row).replace(".", ","),
    "tabs": lambda row: "\t".join(row).replace("-2", "−2"),
    "tabs with decimal commas": lambda row: "\t".join(row).replace(".", ","),
    "quotes": lambda row: ",".join(f'"{each}"' for each in row).replace(".", ","),
    "blanks": lambda row: "  " + "   ".join(row),
}


def case_of(folder, data, formula="q(t)", name="q.csv", **options):
    if data is not None:
        (folder / name).write_bytes(data if isinstance(data, bytes) else data.encode())
    keys = {"tables": {"Q": {"file": name, **options}}, "boundaries": {"a": {"flow_rate": formula}}}
    return build_case({"mu": 1, "time": {"end": 1}, **keys}, folder=folder)


def read(folder, data=None, **options):
    """Return the times, the values and all notices."""
    case = case_of(folder, data, **options)
    return case.tables["q"].times.tolist(), case.tables["q"].values.tolist(), "".join(case.notices)


def signal(*arguments, **options):
    sample = case_of(*arguments, **options).boundaries["a"].value
    return lambda t: sample.at(np.zeros((1, 2)), 1)(t).item()


@pytest.mark.parametrize("head", [[], [("time (s)", "débit")], [("Patient 7", ""), ("t", "Q")]])
@pytest.mark.parametrize("form", FORMS)
def test_every_dialect_gives_the_same_signal(tmp_path, form, head):
    text = "\r\n".join(map(FORMS[form], head + ROWS))
    for encoding in ("utf-8-sig", "utf-16"):
        q = signal(tmp_path, text.encode(encoding))
        assert [q(0), q(0.125), q(0.25), q(1)] == [1.5, 0.625, -0.25, 1.5]


def test_columns_go_by_heading_or_number(tmp_path):
    text = "date;Time;p;flow\n3.1.2020;0;7;1.000,5\n3.1.2020;1;7;2.000,5\n"
    assert signal(tmp_path, text, columns=["time", "Flow"])(0.5) == 1500.5
    assert signal(tmp_path, text, time=2, value="p")(0.5) == 7
    assert signal(tmp_path, "q,Time (s)\n4,0\n6,1\n")(0.5) == 5


TIMES, FLOWS = [0, 0.5, 2], [4, 4.5, 7]
FRAME = pd.DataFrame({"time": TIMES, "flow": FLOWS})
NOTES = ['valve "A" opens,\nthen 2, 3 more', "", "x\r\n\r\n1,2"]


@pytest.mark.parametrize("dialect", [{}, {"sep": ";", "decimal": ","}, {"sep": "\t"}], ids=str)
@pytest.mark.parametrize(
    ("frame", "options", "named"),
    [
        (FRAME, {}, True),
        (FRAME, {"index": False}, False),
        (FRAME.set_axis([3, 7, 8]), {"quoting": csv.QUOTE_ALL}, True),
        (FRAME.set_axis(["1", "2", "3"]), {"quoting": csv.QUOTE_NONNUMERIC}, True),  # R's write.csv
        (FRAME.set_axis([1, 2, 3]), {"index_label": False}, True),  # and its write.table
        (FRAME.reset_index(names="Unnamed: 0"), {}, True),  # saved, read and saved again
        (FRAME.assign(note=""), {}, True),
        (FRAME.set_index("time"), {}, False),
        (FRAME[["flow", "time"]], {}, True),
        (pd.Series(FLOWS, TIMES), {}, False),
        (pd.DataFrame(FRAME.to_numpy()), {}, True),
        (FRAME.assign(note=NOTES), {"index": False}, False),
        (FRAME.assign(note=NOTES)[["note", "flow", "time"]], {"index": False}, False),
    ],
)
def test_what_pandas_and_r_write_gives_the_right_columns(tmp_path, frame, options, named, dialect):
    frame.to_csv(tmp_path / "q.csv", **options, **dialect)
    times, values, notice = read(tmp_path)
    assert (times, values) == (TIMES, FLOWS)
    assert ("was taken as the time" in notice) == named


@pytest.mark.parametrize("delimiter", ",;\t ")
@pytest.mark.parametrize(
    ("headings", "kinds"),
    [
        ("Sample,Seconds,Flow", "ntq"),
        ("No.,Dauer,Menge", "ntq"),
        ("Time Step,flow-time,inlet", "ntq"),
        ("Time,ElapsedTime [s],Scan,Flow (ml/s)", "ctnq"),
        ("sensor,time_s,flow", "ktq"),
        ("seconds,T", "tq"),
        ("T,t", "qt"),
        ("Dauer,T", "tq"),
        ("Q,T", "qt"),
        ("Menge,T (s)", "qt"),
        ("flow,time,pressure", "qtk"),
        ("t,time-averaged flow", "tq"),
        ("note,flow,time", "wqt"),
    ],
)
def test_a_loggers_headings_give_the_right_columns(tmp_path, headings, kinds, delimiter):
    columns = {"t": TIMES, "q": FLOWS, "n": [1, 2, 3], "k": [5] * 3, "c": ["9:30:00"] * 3}
    notes = [each or "none" for each in NOTES]
    rows = zip(*(columns.get(kind, notes) for kind in kinds), strict=True)
    with (tmp_path / "q.csv").open("w", newline="") as file:
        csv.writer(file, delimiter=delimiter).writerows([["Pump 7"], headings.split(","), *rows])
    assert read(tmp_path)[:2] == (TIMES, FLOWS)


def test_the_columns_that_were_guessed_are_named_until_a_key_names_them(tmp_path):
    text = "Sample,Seconds,Flow,Head\n1,0,4,8\n2,3,5,9\n"
    assert "column 2 ('Seconds') was taken as the time, and column 3" in read(tmp_path, text)[2]
    assert read(tmp_path, text, columns=[2, 3]) == ([0, 3], [4, 5], "")
    assert read(tmp_path, text, value="head")[:2] == ([0, 3], [8, 9])
    with pytest.raises(InputError, match=r"'Time' holds no plain numbers.*`columns`"):
        read(tmp_path, "Sample,Time,Flow\n1,9:30:00,4\n2,9:30:05,5\n")


def test_stray_quotation_marks_swallow_no_row(tmp_path):
    text = '"Pump 7\nt,q,note\n0,4,open\n0.5,4.5,"\n2,7,"\n'
    assert read(tmp_path, text) == (TIMES, FLOWS, "")


@pytest.mark.parametrize(
    ("text", "decimal", "other"),
    [('0,"10,500"\n1,"9,250"\n', "comma", "point"), ("0;10.500\n1;9.250\n", "point", "comma")],
)
def test_a_mark_that_could_separate_thousands_is_named_and_a_key_settles_it(
    tmp_path, text, decimal, other
):
    _, values, notice = read(tmp_path, text)
    assert values == [10.5, 9.25]
    assert "could mean 10500" in notice and f"`decimal: {other}` for the second" in notice
    assert read(tmp_path, text, decimal=decimal)[1:] == ([10.5, 9.25], "")
    assert read(tmp_path, text, decimal=other)[1:] == ([10500, 9250], "")


def test_a_mark_is_in_no_doubt_if_the_file_shows_what_it_is(tmp_path):
    for text in ("0,10.500\n1,9.250\n", "0;10.500\n0.5;9.250\n", "0,000;10,500\n1,000;9,250\n"):
        assert read(tmp_path, text)[1:] == ([10.5, 9.25], "")
    mixed = '0,"1,010,500"\n0.5,"9,250"\n'
    assert read(tmp_path, mixed, decimal="point") == ([0, 0.5], [1010500, 9250], "")
    with pytest.raises(InputError, match="row 2: '0.5' has another decimal mark"):
        read(tmp_path, "0;1\n0.5;2\n", decimal="comma")


def test_a_table_repeats_and_enters_any_formula(tmp_path):
    text = "0,0\n1,2\n2,1\n"
    assert signal(tmp_path, text, "2*q(t - 1) + 1", repeat=True)(6.5) == 4
    assert signal(tmp_path, text, period=4)(7) == 0.5
    waves = "".join(f"{t},{np.sin(2 * np.pi * t):.12f}\n" for t in np.arange(20) / 20)
    q = signal(tmp_path, waves, period=1, interpolation="cubic")
    assert q(2.98) == pytest.approx(np.sin(2 * np.pi * 0.98), abs=1e-4)


def test_simvasculars_first_line_is_no_data(tmp_path):
    assert signal(tmp_path, "3 10\n0 -1\n0.5 -3\n1 -1\n", "-q(t)", "in.flow")(0.25) == 2
    (tmp_path / "a.geo").touch()
    case = "mesh: a.geo\nmu: 1\ntables: {q: in.flow}\nboundaries: {a: {flow_rate: q(t)}}\n"
    (tmp_path / "a.yaml").write_text(case + "time: {end: 1}")
    case = read_case(tmp_path / "a.yaml", {"tables.q.repeat": True})
    assert "write -q(t)" in case.notices[0]
    assert case.tables["q"].period == 1 and str(tmp_path / "in.flow") in case.text


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t,q\n0,1\n2,1\n1,1\n", "row 4: the time 1 is not after 2"),
        ("t,q\n0,x\n1,1\n2,1\n", "row 2: expected a number, but found 'x'"),
        ("t,q\n0,\n1,1\n2,1\n", "row 2: expected a number"),
        ("t,q\nn/a,1\n1,1\n2,1\n", "row 2: expected a number"),
        ("t,q\n#DIV/0!,1\n1,1\n2,1\n", "row 2: expected a number"),
        (",t,q\n0,0,\n1,0.5,\n", "row 2: expected a number"),
        ("0,1\n1,2\n2", "row 3: expected a number"),
        ("0;1,234\n1;2.5\n", "different decimal marks"),
        ("0,1\n1,1e999\n", "too large"),
        ("t,q\n0,1\n", "at least two rows"),
        ("PK\x03\x04", "workbook"),
        (" " * (2**24 + 1), "16 MiB at most"),
    ],
    ids=lambda each: repr(each[:20]),
)
def test_faults_are_named_with_their_row(tmp_path, text, message):
    with pytest.raises(InputError, match=f"tables.Q: .*q.csv.*{message}"):
        signal(tmp_path, text)


def test_a_run_that_outlasts_its_table_is_refused_before_it_starts(channel, tmp_path):
    (tmp_path / "q.csv").write_text("0,1\n1,2\n")
    ends = {"inlet": {"flow_rate": "q(t)"}, "outlet": "outflow", "default": "wall"}
    with pytest.raises(InputError, match=r"at t = 1\.0\d+\. The table q runs from 0 to 1; with"):
        channel(tables={"q": tmp_path / "q.csv"}, boundaries=ends, time={"end": 1.1})


def test_damage_gives_a_signal_or_a_refusal(tmp_path, fuzz_trials):
    whole, random, refused = (
        "\n".join(map(FORMS["quotes"], ROWS)).encode(),
        np.random.default_rng(0),
        0,
    )
    for _ in range(5 * fuzz_trials):
        try:
            assert np.isfinite(signal(tmp_path, damaged(whole, random), repeat=True)(0.3))
        except InputError:
            refused += 1
    assert refused
