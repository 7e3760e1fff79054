"""``runs.jsonl`` stands in for the result files, and the repository keeps one of the study."""

from dataclasses import replace
from pathlib import Path

import pytest

from stokes_gen import InputError, load_results
from stokes_gen._results.load import find_runs
from stokes_gen._study.report.page import write_report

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


def test_the_kept_study_has_every_experiment_and_tests_every_claim(tmp_path):
    runs = load_results(KEPT)
    assert runs.experiment.nunique() == 10
    assert set(runs.amg[~runs.method.isin(["fast", "direct"])]) == {"boomeramg"}
    report = write_report(KEPT, tmp_path)
    assert all(claim.runs for claim in report.claims)
