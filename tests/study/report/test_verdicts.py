"""Each verdict follows the runs: it can be confirmed, contradicted, undecided or left untested."""

from dataclasses import replace
from pathlib import Path

import pytest

from stokes_gen._results.record import RunRecord
from stokes_gen._study.report.listings import caveats
from stokes_gen._study.report.published import FIGURES
from stokes_gen._study.report.runs import classify, distinct
from stokes_gen._study.report.verdicts import judge


def claims(records):
    folders = {Path(str(number)): record for number, record in enumerate(records)}
    return {claim.number: claim for claim in judge(distinct(classify(folders, Path())))}


def verdicts(records):
    return {number: claim.verdict for number, claim in claims(records).items()}


def having(records, **settings):
    found = [r for r in records if all(getattr(r, k) == v for k, v in settings.items())]
    assert found
    return found


def test_runs_that_agree_with_the_paper_confirm_it(study):
    assert set(verdicts(study).values()) == {"confirmed"}
    assert [part.figure for part in claims(study)[6].parts] == pytest.approx([25, 20])
    [caveat] = caveats(claims(study)[6].runs)
    assert "reach mesh 2 of the five" in caveat


def test_the_paper_s_own_tables_confirm_its_first_claim():
    records = []
    for key, (counts, times) in FIGURES["components"].items():
        problem, element, name = key.split()
        for mesh, (count, seconds) in enumerate(zip(counts, times, strict=True)):
            record = RunRecord(status="converged", problem=problem, element=element, lam=1.0)
            size = {"cells": mesh + 1, "dofs": 10**8, "iterations": count, "solve_seconds": seconds}
            records.append(replace(record, velocity_pc=name, **size))
    assert verdicts(records)[1] == "confirmed"


@pytest.mark.parametrize(
    ("claim", "settings", "field", "factor"),
    [
        (1, {"velocity_pc": "A1_th"}, "solve_seconds", 0.1),
        (1, {"velocity_pc": "A2_th"}, "solve_seconds", 0.1),
        (1, {"velocity_pc": "A3_th"}, "solve_seconds", 0.6),
        (1, {"velocity_pc": "A3_th"}, "solve_seconds", 3),
        (2, {"pc": "C0_2vc"}, "solve_seconds", 0.5),
        (2, {"pc": "C0_2vc"}, "solve_seconds", 2),
        (2, {"pc": "C0_th"}, "solve_seconds", 0.4),
        (2, {"pc": "C0_th", "cells": 236288}, "iterations", 2),
        (2, {"pc": "C0_th", "mu": 1e-4}, "iterations", 5),
        (3, {"pc": "C0_delta_th", "cells": 59072}, "iterations", 4),
        (4, {"pc": "C10_lambda_2vc"}, "iterations", 20),
        (4, {"pc": "C10_lambda_2vc"}, "solve_seconds", 0.01),
        (5, {"method": "coupled_incomplete"}, "solve_seconds", 0.7),
        (6, {"method": "projection"}, "solve_seconds", 3),
        (6, {"method": "projection"}, "solve_seconds", 0.3),
    ],
)
def test_a_run_that_disagrees_contradicts_its_claim_alone(study, claim, settings, field, factor):
    for record in having(study, **settings):
        setattr(record, field, getattr(record, field) * factor)
    expected = dict.fromkeys(range(1, 7), "confirmed") | {claim: "contradicted"}
    assert verdicts(study) == expected


@pytest.mark.parametrize(
    ("ratio", "verdict"),
    [(0.75, "contradicted"), (0.96, "undecided"), (1.04, "undecided"), (1.3, "confirmed")],
)
def test_a_ratio_within_the_noise_decides_nothing(study, ratio, verdict):
    for record in having(study, velocity_pc="A1_2vc"):
        record.solve_seconds = record.dofs / (2000 * 50) * ratio
    assert claims(study)[1].parts[0].figure == pytest.approx(ratio)
    assert verdicts(study)[1] == verdict


def test_coarse_meshes_decide_nothing_and_do_not_dilute_the_others(study):
    coarse = [replace(r, dofs=r.dofs // 100, cells=r.cells // 100, solve_seconds=1) for r in study]
    assert set(verdicts(coarse).values()) == {"undecided"}
    assert set(verdicts(coarse + study).values()) == {"confirmed"}


def test_unequal_methods_contradict_the_fifth_claim(study):
    for record in having(study, method="coupled") + having(study, method="coupled_incomplete"):
        record.solve_seconds /= 2
    assert verdicts(study)[5] == "contradicted"


def test_no_runs_test_nothing_and_one_mesh_tests_no_robustness(study):
    assert set(verdicts([]).values()) == {"not tested"}
    one_mesh = verdicts(having(study, cells=59072))
    assert [n for n, verdict in one_mesh.items() if verdict == "not tested"] == [2, 3]


@pytest.mark.parametrize(
    "change",
    [
        {"status": "unconverged"},
        {"status": "timeout"},
        {"ranks": 1},
        {"cells": 1000},
        {"mu": 0.5},
        {"element": "P3P2"},
        {"mesh": "cube"},
        {"amg": "gamg"},
        {"rtol": 1e-6},
        {"config": "tau: 0.1"},
        {"config": "boundary_rows: eliminated"},
        {"machine": {"cpu": "another"}},
        {"notices": ("variant: three cycles",)},
    ],
    ids=str,
)
def test_only_like_is_compared_with_like(study, change):
    records = [replace(r, **change) if r.method == "projection" else r for r in study]
    assert verdicts(records)[6] == "not tested"


def test_a_run_cut_short_can_show_growth_but_not_robustness(study):
    for record in having(study, cells=236288):
        record.status = "unconverged"
    assert (verdicts(study)[2], verdicts(study)[3]) == ("not tested", "confirmed")


def test_of_repeated_runs_the_fastest_that_converged_counts(study):
    split = having(study, method="projection")
    slow = [replace(record, solve_seconds=1e3) for record in split]
    quick = [replace(record, solve_seconds=1e-6, status="unconverged") for record in split]
    assert claims(slow + quick + study)[6].parts[0].figure == pytest.approx(25)


def test_gamg_and_small_meshes_are_owned_up_to(study):
    records = [replace(record, amg="gamg", dofs=record.dofs // 100) for record in study]
    assert ["coarser" in note for note in caveats(claims(records)[6].runs)] == [True, False]
    assert "GAMG" in caveats(claims(records)[6].runs)[1]
