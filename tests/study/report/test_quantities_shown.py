"""Quantities as people read them: their digits, the tables, and the warning of a study."""

import csv
import math
from decimal import Decimal

import numpy as np
import pytest
import yaml

from stokes_gen._app.summary import one_line, summary
from stokes_gen._results.answers import with_bar
from stokes_gen._results.record import History, RunRecord
from stokes_gen._results.store import write_result
from stokes_gen._study.report.__main__ import main
from stokes_gen._study.report.page import write_report


def run(folder, loss, bar=None, dofs=1000, status="converged", case=None, **more):
    bars = {} if bar is None else {"loss": np.array([bar])}
    history = History(time=np.zeros(1), quantities={"loss": np.array([loss])}, error_bars=bars)
    config = yaml.safe_dump(
        {"case": "bend.yaml", "resolved_case": case or {"mesh": {"size": dofs}}}
    )
    more |= {"dim": 3, "cells": dofs // 5, "dofs": dofs, "element": "P2P1", "mu": 1.0}
    more |= {"setup_seconds": 1.0, "solve_seconds": 1.0, "config": config, "history": history}
    write_result(folder, record := RunRecord(status=status, problem="flow", **more))
    return record


@pytest.mark.parametrize(
    ("value", "bar", "text"),
    [
        (5.57953523, 1.12e-4, "5.57954 ± 0.00012"),
        (-3.27249e-8, 1.4e-10, "(-3.272 ± 0.015)e-08"),
        (123456.0, 2100, "(1.235 ± 0.022)e+05"),
        (2.5, 0.0995, "2.50 ± 0.10"),
        (-1e-9, 0.02, "0.000 ± 0.020"),
        (0.082, 0, "0.08200000000000 ± 0.00000000000000"),
        (0, 0, "0 ± 0"),
        (1.23456789, math.nan, "1.23457"),
    ],
)
def test_a_value_has_the_digits_that_its_bar_supports(value, bar, text):
    assert with_bar(value, bar) == text


def test_the_interval_shown_holds_the_one_given_and_is_hardly_wider():
    rng = np.random.default_rng(0)
    for value, bar in 10 ** rng.uniform([-5, -6], [6, 3], (500, 2)):
        pair, _, exponent = with_bar(value, bar).partition("e")
        parts = pair.strip("()").split(" ± ")
        middle, half = (float(Decimal(each).scaleb(int(exponent or 0))) for each in parts)
        assert abs(middle - value) + bar <= 1.001 * half <= 1.2 * bar


def test_a_missed_accuracy_keeps_its_numbers_and_a_failed_solve_does_not(tmp_path):
    def case(mu):
        return {"mu": mu, "quantities": {"loss": "mean_pressure(inlet)"}}

    rounds = {
        "dofs": [500, 1000],
        "seconds": [1, 2],
        "quantities/loss": [2.4, 2.5],
        "error_bars/loss": [0.3, 0.02],
    }
    run(tmp_path / "a", 2.51234e-8, 1.1e-10, case=case(1), doubts={"loss": "a corner"})
    missed = run(tmp_path / "b", 2.5, 0.02, status="unconverged", case=case(2), rounds=rounds)
    failed = run(tmp_path / "c", 7.0, math.nan, status="unconverged", case=case(3))
    assert summary(missed, tmp_path).split("\n")[0].split() == ["loss", "2.500", "±", "0.020"]
    assert one_line(missed).startswith(
        "loss = 2.500 ± 0.020; 1,000 dofs, ACCURACY NOT REACHED, 2 r"
    )
    assert "7 (NOT CONVERGED)" in summary(failed, tmp_path) and "loss" not in one_line(failed)

    page, tables = write_report(tmp_path).page.read_text(), tmp_path / "report/tables"
    assert page.index('id="quantities"') < page.index('id="problems"')
    assert "(2.512 ± 0.012)e-08 (?)" in page and "2.500 ± 0.020" in page
    assert "| b | 2 | 2.500 ± 0.020 |" in (tables / "quantities_1.md").read_text()
    assert r"$(2.512 \pm 0.012)\times10^{-8}$ (?)" in (tables / "quantities_1.tex").read_text()
    rows = csv.DictReader((tables / "quantities_1.csv").read_text().splitlines())
    assert [(row["loss"], row["loss: error bar"], row["loss: doubt"]) for row in rows] == [
        ("2.51234e-08", "1.1e-10", "a corner"),
        ("2.5", "0.02", ""),
        ("unconverged", "", ""),
    ]
    own = (tmp_path / "report/flow_2.html").read_text()
    assert own.count("<svg") == 2 and "2.40 ± 0.30" in own and "mean_pressure(inlet)" in own


DOFS = np.array([43_000, 106_000, 262_000, 646_000])
SIZES = (DOFS / 1e3) ** (-1 / 3)


@pytest.mark.parametrize(
    ("losses", "warns"),
    [
        ([2.403, 2.464, 2.472, 2.486], True),  # A pipe bend, whose limit is 2.51.
        ([2.403, 2.464, 2.472], True),
        (2.51 - SIZES**2 + 8 * SIZES**4, True),
        (2.51 - SIZES**3 + 0.2 * SIZES**4, False),
    ],
)
def test_a_study_warns_outside_the_asymptotic_range(tmp_path, capsys, losses, warns):
    for dofs, loss in zip(DOFS.tolist(), losses, strict=False):
        run(tmp_path / str(dofs), loss, dofs=dofs)
    assert main([str(tmp_path), "--no-flow-pages"]) == 0
    texts = [
        (tmp_path / "report" / n).read_text() for n in ("index.html", "tables/comparison_1.md")
    ]
    for text in (*texts, capsys.readouterr().err):
        assert ("not yet in the asymptotic range for loss" in text) == warns
