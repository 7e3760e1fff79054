"""``runs.jsonl`` stands in for the result files, and the repository keeps one of the study."""

import json
from dataclasses import asdict, replace
from itertools import product
from pathlib import Path

import pytest
import study_page

from stokes_gen import InputError, load_results
from stokes_gen._app import costs
from stokes_gen._results.load import find_runs
from stokes_gen._results.summary import read_summary
from stokes_gen._study.report import published
from stokes_gen._study.report.claims import judge
from stokes_gen._study.report.page import write_report
from stokes_gen._study.report.runs import METHOD_1, METHOD_2, distinct

KEPT = Path(__file__).parents[3] / "docs/study"


def test_a_summary_gives_the_same_records_and_verdicts(study, store, tmp_path):
    study[0].config = "folder: /home/someone\nmu: 1\n"
    whole = write_report(store(tmp_path / "runs", study), summary=tmp_path / "kept")
    brief = write_report(tmp_path / "kept")
    assert [c.verdict for c in brief.claims] == [c.verdict for c in whole.claims]
    assert "someone" not in (tmp_path / "kept/runs.jsonl").read_text()
    for stored, record in zip(find_runs(tmp_path / "kept")[0].values(), study, strict=True):
        assert stored.residual_history == pytest.approx(record.residual_history, rel=1e-2)
        assert (
            replace(record, residual_history=stored.residual_history, config=stored.config)
            == stored
        )


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [('"format_version": 1', '"format_version": 2', "upgrade"), ('"status"', "", "is damaged")],
)
def test_a_summary_that_cannot_be_read_is_named(tmp_path, old, new, message):
    (tmp_path / "runs.jsonl").write_text((KEPT / "runs.jsonl").read_text().replace(old, new, 1))
    with pytest.raises(InputError, match=message):
        load_results(tmp_path / "runs.jsonl")


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_several_processes_read_what_one_does(study, store, tmp_path, monkeypatch):
    monkeypatch.setattr("stokes_gen._results.load._FILES_PER_PROCESS", 4)
    next(store(tmp_path, study[:9]).rglob("result.h5")).write_text("damaged")
    (one, skipped), (two, also_skipped) = find_runs(tmp_path), find_runs(tmp_path, 2)
    assert list(one.items()) == list(two.items()) and len(one) == 8
    assert skipped == also_skipped and len(skipped) == 1


def test_a_summary_of_format_1_opens_whole():
    path = Path(__file__).with_name("runs_format_1.jsonl")
    rows = [json.loads(line) for line in path.read_text().splitlines()[1:]]
    for row, record in zip(rows, read_summary(path).values(), strict=True):
        read = json.loads(json.dumps(asdict(record)))
        assert row.pop("folder") and {key: read[key] for key in row} == row


@pytest.fixture(scope="module")
def kept():
    return study_page.kept()


def test_the_kept_study_is_of_one_processor_and_reaches_what_its_verdicts_need(kept):
    assert len({run.record.machine["cpu"] for run in kept}) == 1
    assert {run.record.amg for run in kept if run.point.amg} == {"boomeramg"}
    reached = {(run.solver, published.mesh_number(run), run.point.mu) for run in kept}
    solvers = [METHOD_1, replace(METHOD_1, pc="C_delta_th"), *METHOD_2]
    assert reached >= set(product(solvers, (1, 2, 3), (1, 1e-2, 1e-4)))
    claims = judge(distinct(kept))
    assert all(claim.runs for claim in claims)
    parts = [part for claim in claims[4:6] for finding in claim.findings for part in finding.parts]
    assert all({1, 2} <= {ratio.mesh for ratio in part.ratios} for part in parts)


def test_the_page_of_results_and_the_budget_s_costs_are_made_from_the_records(kept, tmp_path):
    page = study_page.PAGE.read_text("utf-8")
    assert page == study_page.page(kept), "run scripts/study-page"
    assert costs.TABLE.read_text() == study_page.cost_table(kept), "run scripts/study-page"
    for claim in write_report(KEPT, tmp_path, pdf=False).claims:
        assert f"| **{claim.verdict.capitalize()}** | {claim.scope} |" in page
