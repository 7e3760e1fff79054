"""A flow's history as CSV and as a plot, and the axes of all charts."""

import csv
import io

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image

from stokes_gen import StokesGenError
from stokes_gen._common.text import as_csv
from stokes_gen._results import painter, pictures
from stokes_gen._results.chart import COLOURS, Axis, Chart, Series, save_png, sheet
from stokes_gen._results.history import write_history
from stokes_gen._results.record import History


def test_the_csv_keeps_every_digit_and_no_name_is_a_formula(tmp_path):
    name, rng = '=SUM(A1), "é"\nx', np.random.default_rng(0)
    history = History(
        time=np.linspace(0, 1, 30),
        forces={name: -rng.random((30, 3))},
        probe_velocities={"time": rng.random((30, 3))},
        probe_pressures={"time": rng.random(30)},
        flow_rates={"+in": rng.random(30)},
        scalars={"cfl": np.r_[rng.random(28), np.inf, np.nan]},
    )
    table, plot = write_history(tmp_path, history)
    with table.open(encoding="utf-8", newline="") as file:
        headings, *rows = csv.reader(file)
    columns = dict(zip(headings, np.array(rows, float).T, strict=True))
    assert len(columns) == 10 and not any(heading[0] in "=+-@" for heading in headings)
    np.testing.assert_array_equal(columns[f"force_z:{name}"], history.forces[name][:, 2])
    np.testing.assert_array_equal(columns["pressure:time"], history.probe_pressures["time"])
    np.testing.assert_array_equal(columns["cfl"], history.scalars["cfl"])
    curves = np.all(
        np.array(Image.open(plot).convert("RGB")) == list(bytes.fromhex(COLOURS[0][1:])), axis=2
    )
    assert curves.sum() > 1000


@pytest.mark.parametrize("name", ["a;=1+1;", "a\t@b", 'a;"=1+1";', "a; -1+A1", "a\n+1", "a,=1"])
def test_a_name_stays_text_whatever_a_spreadsheet_splits_at(tmp_path, name):
    history = History(time=np.ones(1), flow_rates={name: -np.ones(1)})
    [table] = write_history(tmp_path, history)
    text = table.read_text() + as_csv([[name, 1], ["first", name]])
    for delimiter in ",;\t":
        cells = [c for row in csv.reader(io.StringIO(text), delimiter=delimiter) for c in row]
        formulas = [c for c in cells if c.lstrip(' "').startswith(tuple("=+-@")) and c != "-1.0"]
        assert not formulas
    headings, numbers, *_ = csv.reader(io.StringIO(text))
    assert [each.replace("'", "") for each in headings] == ["time", f"flow_rate:{name}"]
    assert numbers == ["1.0", "-1.0"]


@pytest.mark.parametrize("rows", [0, 1])
def test_a_single_time_has_no_plot(tmp_path, rows):
    history = History(time=np.zeros(rows), forces={"wall": np.ones((rows, 2))})
    assert write_history(tmp_path, history) == [tmp_path / "history.csv"]
    assert len((tmp_path / "history.csv").read_text().splitlines()) == 1 + rows


def test_a_curve_breaks_where_it_has_no_value_and_its_ticks_say_their_values():
    series = Series("_$x$", [0, 20, 40, 60, 80], [1, 1e-2, 0, 1e-4, 1e-6])
    with sheet(400, 320) as figure:
        axes = Chart("", Axis(), Axis(log=True), [series]).draw(figure, 0, 0, 400, 300)
        ticks = {tick.get_text(): tick.get_position()[1] for tick in axes.get_yticklabels()}
    assert list(np.isnan(axes.lines[0].get_ydata())) == [False, False, True, False, False]
    assert (ticks["10⁻²"], ticks["10⁻⁶"]) == pytest.approx((1e-2, 1e-6))
    assert [text.get_text() for text in axes.get_legend().get_texts()] == ["_$x$"]


@pytest.mark.filterwarnings("error")
@settings(max_examples=20)
@given(st.lists(st.floats(), max_size=4), st.booleans())
def test_any_numbers_are_drawn_inside_the_axes(tmp_path_factory, values, log):
    chart = Chart("流", Axis(), Axis(log=log), [Series("", range(len(values)), values)])
    with sheet(400, 300) as figure:
        axes = chart.draw(figure, 0, 0, 400, 300)
        save_png(figure, tmp_path_factory.getbasetemp() / "chart.png")
    (low, high), drawn = axes.get_ylim(), axes.lines[0].get_ydata()
    assert low < high and not ((drawn < low) | (drawn > high)).any()


def test_the_helper_draws_the_same_picture_and_its_failure_is_not_lost(tmp_path, monkeypatch):
    history = History(time=np.arange(5.0), flow_rates={"in": np.arange(5.0) ** 2})
    here = write_history(tmp_path / "here", history)[1]
    monkeypatch.setattr(painter, "_helpers", [])
    painter.start_helper()
    [helper] = painter._helpers
    with helper:
        with monkeypatch.context() as patch:
            patch.setattr(pictures, "measurements", None)
            assert write_history(tmp_path / "there", history)[1].read_bytes() == here.read_bytes()
        (tmp_path / "blocked/history.png").mkdir(parents=True)
        with pytest.raises(StokesGenError, match="cannot write"):
            write_history(tmp_path / "blocked", history)


def test_pictures_that_nobody_waits_for_are_drawn_and_their_failure_is_raised(
    tmp_path, monkeypatch
):
    history = History(time=np.arange(5.0), flow_rates={"in": np.arange(5.0) ** 2})
    monkeypatch.setattr(painter, "_helpers", [])
    (tmp_path / "blocked/history.png").mkdir(parents=True)
    with painter.without_waiting() as finish:
        write_history(tmp_path / "blocked", history)
        with pytest.raises(StokesGenError, match="cannot write"):
            finish()
        late = write_history(tmp_path / "late", history)[1]
        assert not late.exists()
    assert late.exists()
