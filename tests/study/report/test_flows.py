"""The pages of flows, and the comparison of a sweep."""

import csv

import numpy as np
import pytest
import yaml

from stokes_gen._results.record import History, RunRecord
from stokes_gen._results.store import write_result
from stokes_gen._study.report.__main__ import main
from stokes_gen._study.report.extrapolation import richardson
from stokes_gen._study.report.page import write_report


def flow(folder, cells, drag, status="converged", name="wing", **case):
    history = History(
        time=np.array([0.5, 1.0]),
        forces={name: np.array([[0.0, 0.0], [drag, 1.0]])},
        flow_rates={"in": np.array([-2.0, -2.0]), "out": np.array([2.0, 1.99])},
        outline={name: np.array([[[0.0, 0.0], [1.0, 1.0]]])},
    )
    config = yaml.safe_dump({"case": "a/wing.yaml", "resolved_case": {"mu": 1, **case}})
    sizes = {"dim": 2, "cells": cells, "dofs": 4 * cells, "volume": 1.0, "mesh": "wing.msh"}
    write_result(
        folder, RunRecord(status=status, problem="flow", history=history, config=config, **sizes)
    )


def rows(folder, name):
    with (folder / f"report/tables/{name}.csv").open(newline="") as file:
        return {row["quantity"]: row for row in csv.DictReader(file)}


def test_richardson_finds_the_order_and_the_limit_at_uneven_ratios():
    sizes = np.array([0.9, 0.6, 0.25])
    assert richardson(sizes, 7 - 3 * sizes**2.5) == pytest.approx((2.5, 7))
    assert richardson(sizes, [1, 2, 1.5]) is None
    assert richardson(sizes, [1, 1.1, 5]) is None


def test_a_sweep_converges_in_the_mesh_and_in_the_step_without_its_failures(tmp_path):
    for k in range(3):
        keys = {"mesh": {"refine": k}, "time": {"step": 0.1}}
        flow(tmp_path / f"mesh{k}", 100 * 4**k, 5 + 8.0**-k, **keys)
    for step in (0.05, 0.025):
        flow(
            tmp_path / f"step{step}",
            100,
            7 - 100 * step**2,
            mesh={"refine": 0},
            time={"step": step},
        )
    flow(tmp_path / "worse", 6400, 99.0, "unconverged", mesh={"refine": 3}, time={"step": 0.1})
    write_report(tmp_path)
    for name, order, limit in (("comparison_1", 3, 5), ("comparison_2", 2, 7)):
        drag = rows(tmp_path, name)["force_x:wing"]
        assert [float(drag["observed order"]), float(drag["extrapolated"])] == pytest.approx(
            [order, limit]
        )
    assert rows(tmp_path, "comparison_1")["force_y:wing"]["observed order"] == "no change"
    assert rows(tmp_path, "comparison_3")["force_x:wing"]["worse"] == "unconverged"

    assert len(list(tmp_path.glob("report/flow_*.html"))) == 6
    (tmp_path / "worse/result.h5").unlink()
    write_report(tmp_path)
    assert not list(tmp_path.glob("report/**/*flow_6*"))


def test_the_overview_of_many_flows_comes_first_and_their_pages_can_be_left_out(
    tmp_path, monkeypatch, capsys
):
    for k in range(12):
        flow(tmp_path / str(k), 100, 5.0 + k, rho=k + 1)
    # Only the order of the pages is tested here, and drawing them is what takes time.
    monkeypatch.setattr("stokes_gen._study.report.flows.sections", lambda *_: [])
    seen = []

    def pages():
        return len(list(tmp_path.glob("report/*.html")))

    write_report(tmp_path, progress=lambda report, done: seen.append((done, pages())))
    assert seen == [(done, 1 + done) for done in range(13)]

    assert main([str(tmp_path)]) == 0
    said = capsys.readouterr().out
    assert said.index("index.html") < said.index("--no-flow-pages") < said.index("10 of 12 pages")
    assert main([str(tmp_path), "--no-flow-pages"]) == 0
    assert pages() == 1 and "flow_1" not in (tmp_path / "report/index.html").read_text()
    assert float(rows(tmp_path, "comparison_1")["force_x:wing"]["11"]) == 16


def test_a_flows_page_opens_in_a_browser_and_its_names_stay_text(tmp_path, visit):
    name = '<img src=x onerror="document.title=1">'
    flow(tmp_path, 100, 5.0, name=name, boundaries={name: "wall"})
    page = visit(write_report(tmp_path).page)
    assert page.locator("h1").inner_text() == "wing"
    assert (
        name in page.locator("#results").inner_text() and name in page.locator("pre").inner_text()
    )
    assert "at most 5.0e-03" in page.locator("#balance").inner_text()
    assert page.eval_on_selector_all("img", "all => all.map(each => each.naturalWidth)") == [1100]
    assert page.locator("#histories svg").count() == 3
