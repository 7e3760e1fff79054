"""A flow's history as CSV and as a plot, and the axes of all charts."""

import csv

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

from stokes_gen._results.chart import COLOURS, Axis, Box, Chart, Series, linear_ticks
from stokes_gen._results.history import write_history
from stokes_gen._results.record import History


class Recorder:
    """A canvas that keeps its lines by colour, and its texts with their places."""

    def __init__(self):
        self.lines, self.texts = {}, {}

    def line(self, points, colour, *_):
        self.lines.setdefault(colour, []).append(points)

    def polygon(self, *_):
        pass

    def text(self, x, y, text, *_, **__):
        self.texts[text] = x, y


def draw(x, y, log=False):
    canvas = Recorder()
    Chart("", Axis(), Axis(log=log), [Series("", x, y)]).draw(canvas, Box(0, 0, 400, 300))
    return canvas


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
    curves = np.all(np.array(Image.open(plot)) == list(bytes.fromhex(COLOURS[0][1:])), axis=2)
    assert curves.sum() > 1000


@pytest.mark.parametrize("rows", [0, 1])
def test_a_single_time_has_no_plot(tmp_path, rows):
    history = History(time=np.zeros(rows), forces={"wall": np.ones((rows, 2))})
    assert write_history(tmp_path, history) == [tmp_path / "history.csv"]
    assert len((tmp_path / "history.csv").read_text().splitlines()) == 1 + rows


def test_a_curve_passes_through_its_ticks_and_breaks_where_it_has_no_value():
    canvas = draw([0, 20, 40, 60, 80], [1, 1e-2, 0, 1e-4, 1e-6], log=True)
    first, second = canvas.lines[COLOURS[0]]
    assert first[1] == pytest.approx((canvas.texts["20"][0], canvas.texts["10⁻²"][1]))
    assert second[1] == pytest.approx((canvas.texts["80"][0], canvas.texts["10⁻⁶"][1]))


@given(st.floats(-1, 1), st.floats(-8, 1), st.integers(-30, 30))
def test_a_tick_says_its_value(centre, digits, exponent):
    low, span = centre * 10.0**exponent, 10.0 ** (exponent + digits)
    ticks = linear_ticks(low, low + span, 5)
    assert 2 <= len(ticks) <= 9
    for value, label in ticks:
        assert abs(float(label.replace("−", "-")) - value) < 1e-3 * span


@given(st.lists(st.floats(), max_size=4), st.booleans())
def test_any_numbers_are_drawn_inside_the_box(values, log):
    for strokes in draw(range(len(values)), values, log).lines.values():
        assert all(0 <= x <= 400 and 0 <= y <= 300 for points in strokes for x, y in points)
