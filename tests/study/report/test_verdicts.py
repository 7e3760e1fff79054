"""Made-up runs reach every verdict, and "contradicted" only on the paper's own terms."""

import itertools
from dataclasses import replace
from pathlib import Path

import pytest

from stokes_gen._results.record import RunRecord
from stokes_gen._study.report.claims import judge
from stokes_gen._study.report.findings import caveats
from stokes_gen._study.report.published import FIGURES
from stokes_gen._study.report.runs import classify, distinct

CELLS = dict(enumerate(FIGURES["cells"], 1))
CONVENTIONS = "boundary_rows: identity\ncoarsening: scalar\n"
CG = CONVENTIONS + "velocity_solve: cg\n"
LAPLACIANS = [
    f"{CONVENTIONS}laplacian: {v}\n" for v in ("null", "pinned", "unprojected", "shifted")
]
CONFIRMED = dict.fromkeys(range(1, 9), "confirmed")


def run(mesh, rate, iterations, problem="manufactured", **settings):
    dofs = FIGURES["unknowns"]["coupled" if problem == "manufactured" else "velocity P2P1"][
        mesh - 1
    ]
    usual = {"mu": 1.0, "amg": "boomeramg", "config": CONVENTIONS, "machine": {"cpu": "Abacus 9"}}
    size = {"cells": CELLS[mesh], "dofs": dofs, "ranks": 2, "solve_seconds": dofs / (2000 * rate)}
    history = tuple(10 ** (-10 * k / iterations) for k in range(iterations + 1))
    counts = {"iterations": iterations, "residual_history": history}
    return RunRecord(status="converged", problem=problem, **size, **counts, **usual | settings)


def methods(mesh, mu):
    def method(name, rate, iterations, pc="C0_lambda_2vc", velocity_pc="A3_2vc", lam=0.0, **more):
        settings = dict(method=name, pc=pc, velocity_pc=velocity_pc, lam=lam, mu=mu, **more)
        return run(mesh, rate, iterations, **settings)

    for pc, rate in {"C0_lambda_2vc": 8, "C0_2vc": 5, "C0_lambda_th": 3, "C0_th": 1}.items():
        yield method("schur", rate, 20 if mu == 1 else 8, pc)
    for config in LAPLACIANS:
        yield method("schur", 1, 20 * mesh, "C0_delta_th", config=config)
    yield method("schur", 3, 7, "C1_lambda_2vc", lam=1.0)
    yield method("schur", 2, 5, "C10_lambda_2vc", lam=10.0)
    for config, matrix in itertools.product((CONVENTIONS, CG), ("A2", "A3")):
        rate, count = (10, 30) if matrix == "A3" else (9 / mesh**2, 30 * mesh)
        pair = {"velocity_pc": f"{matrix}_2vc", "config": config}
        yield method("coupled", rate, count, **pair)
        yield method("coupled", rate / 3, count, "C1_lambda_2vc", lam=1.0, **pair)
        yield method("coupled_incomplete", 0.9 * rate, count, **pair)
        yield method("coupled", rate / 2, count, "C0_lambda_th", f"{matrix}_th", config=config)
    yield method("projection", 200, 1, None, lam=None, coupled=False)


@pytest.fixture
def runs():
    """Runs on the five meshes, in which every claim holds under every reading."""
    rates = {"A1_th": 7, "A1_2vc": 20, "A2_th": 20, "A2_2vc": 19, "A3_th": 22, "A3_2vc": 50}
    return [
        *(run(m, rates[n], 17, "velocity", velocity_pc=n, lam=1.0) for m in CELLS for n in rates),
        *(record for mesh in CELLS for mu in (1.0, 1e-4) for record in methods(mesh, mu)),
    ]


def claims(records):
    folders = {Path(str(number)): record for number, record in enumerate(records)}
    return {claim.number: claim for claim in judge(distinct(classify(folders, Path())))}


def verdicts(records):
    return {number: claim.verdict for number, claim in claims(records).items()}


def having(records, **settings):
    found = [r for r in records if all(getattr(r, k) == v for k, v in settings.items())]
    assert found
    return found


def up_to(mesh, records):
    return [record for record in records if record.cells <= CELLS[mesh]]


def scale(records, field, factor):
    for record in records:
        setattr(record, field, getattr(record, field) * factor)


def level(records):
    """Give runs the same count and history on every mesh."""
    for record in records:
        record.iterations, record.residual_history = 20, run(1, 1, 20).residual_history


def test_runs_that_agree_with_the_paper_confirm_it(runs):
    assert verdicts(runs) == verdicts(up_to(2, runs)) == CONFIRMED
    sixth = claims(up_to(2, runs))[6]
    for finding in sixth.findings:
        assert [part.figure for part in finding.parts] == pytest.approx([25, 20])
    assert ["reach mesh 2 of the five" in caveat for caveat in caveats(sixth.runs)] == [True]


def test_a_verdict_names_its_readings_meshes_and_processor(runs):
    fewer = [r for r in up_to(3, runs) if r.config != CG or r.cells == CELLS[1]]
    assert claims(fewer)[5].scope == (
        'Reading "inner CG": holds (runs on mesh 1). '
        'Reading "multigrid alone": holds (runs on meshes 1, 2 and 3). '
        "The paper reports it up to mesh 5. Processor: Abacus 9."
    )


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
        (1, {"velocity_pc": "A1_th"}, "solve_seconds", 0.05),
        (1, {"problem": "velocity", "velocity_pc": "A2_th"}, "solve_seconds", 0.1),
        (1, {"problem": "velocity", "velocity_pc": "A3_th"}, "solve_seconds", 0.4),
        (1, {"problem": "velocity", "velocity_pc": "A3_th"}, "solve_seconds", 3),
        (2, {"pc": "C0_2vc"}, "solve_seconds", 0.4),
        (2, {"pc": "C0_2vc"}, "solve_seconds", 2.5),
        (2, {"pc": "C0_th"}, "solve_seconds", 0.2),
        (2, {"pc": "C0_th", "mu": 1e-4}, "iterations", 5),
        (4, {"pc": "C10_lambda_2vc"}, "iterations", 20),
        (4, {"pc": "C10_lambda_2vc"}, "solve_seconds", 0.01),
        (5, {"method": "coupled_incomplete"}, "solve_seconds", 0.5),
        (6, {"method": "projection"}, "solve_seconds", 3),
        (6, {"method": "projection"}, "solve_seconds", 0.3),
        (7, {"method": "coupled", "velocity_pc": "A3_th", "mu": 1e-4}, "iterations", 2),
        (8, {"method": "coupled", "lam": 1.0, "velocity_pc": "A3_2vc"}, "solve_seconds", 0.3),
        (8, {"method": "coupled", "lam": 1.0, "velocity_pc": "A2_2vc"}, "solve_seconds", 0.1),
    ],
)
def test_a_claim_is_contradicted_only_on_the_paper_s_finest_mesh(
    runs, claim, settings, field, factor
):
    scale(having(runs, **settings), field, factor)
    assert verdicts(runs) == CONFIRMED | {claim: "contradicted"}
    for mesh in (2, 4):
        assert verdicts(up_to(mesh, runs)) == CONFIRMED | {claim: f"not seen up to mesh {mesh}"}


@pytest.mark.parametrize(("one", "other"), [(CONVENTIONS, CG), (CG, CONVENTIONS)])
def test_one_reading_of_method_2_contradicts_nothing(runs, one, other):
    def method_2(config):
        return [r for r in runs if str(r.method).startswith("coupled") and r.config == config]

    scale([r for r in method_2(one) if not r.lam], "solve_seconds", 0.1)
    scale(having(method_2(one), lam=1.0), "solve_seconds", 0.01)
    level(method_2(one))
    assert verdicts(runs) == CONFIRMED | dict.fromkeys((5, 6, 7, 8), "depends on the reading")
    absent = set(map(id, method_2(other)))
    alone = [record for record in runs if id(record) not in absent]
    assert verdicts(alone) == CONFIRMED | dict.fromkeys((5, 6, 7, 8), "not seen up to mesh 5")


def test_one_reading_confirms_nothing(runs):
    found = verdicts([record for record in runs if record.config != CG])
    assert found == CONFIRMED | dict.fromkeys((5, 6, 7, 8), "undecided")


def test_the_laplacian_must_be_robust_under_every_reading_up_to_mesh_4(runs):
    for config in LAPLACIANS[1:]:
        level(having(runs, config=config))
    assert verdicts(runs)[3] == "depends on the reading"
    level(having(runs, config=LAPLACIANS[0]))
    assert verdicts(up_to(4, runs))[3] == "contradicted"
    assert verdicts(up_to(3, runs))[3] == "not seen up to mesh 3"
    short = [r for r in up_to(4, runs) if r.config != LAPLACIANS[1] or r.cells <= CELLS[2]]
    assert verdicts(short)[3] == "not seen up to mesh 2"


def test_a_history_that_slows_at_its_end_shows_the_third_claim_without_more_iterations(runs):
    level(having(runs, pc="C0_delta_th"))
    for record in having(runs, pc="C0_delta_th", cells=CELLS[4]):
        record.residual_history = (1, 1e-3, *(10 ** (-6 - 4 * k / 18) for k in range(19)))
    third = claims(runs)[3]
    assert [part.outcome for part in third.findings[0].parts] == ["fails", "holds"]
    assert third.verdict == "confirmed"


def test_coarser_meshes_do_not_outvote_the_finest(runs):
    scale(having(up_to(4, runs), method="projection"), "solve_seconds", 10)
    assert verdicts(runs)[6] == "undecided"


@pytest.mark.parametrize(
    "change", [{"amg": "gamg"}, {"rtol": 1e-6}, {"mesh": "cube"}, {"config": "tau: 0.1"}], ids=str
)
def test_runs_on_other_terms_contradict_nothing(runs, change):
    velocity = having(runs, problem="velocity")
    others = [replace(record, **change) for record in velocity]
    scale(having(others, velocity_pc="A1_th"), "solve_seconds", 1e-3)
    assert verdicts(others)[1] == "undecided"
    assert verdicts(others + velocity)[1] == "confirmed"


@pytest.mark.parametrize(
    ("ratio", "verdict"),
    [(0.6, "contradicted"), (0.96, "undecided"), (1.04, "undecided"), (1.3, "confirmed")],
)
def test_a_ratio_within_the_noise_decides_nothing(runs, ratio, verdict):
    for record in having(runs, velocity_pc="A1_2vc"):
        record.solve_seconds = record.dofs / (2000 * 50) * ratio
    assert claims(runs)[1].findings[0].parts[0].figure == pytest.approx(ratio)
    assert verdicts(runs)[1] == verdict


def test_coarse_meshes_decide_nothing_and_do_not_dilute_the_others(runs):
    tiny = [replace(r, dofs=r.dofs // 99, cells=r.cells // 99, solve_seconds=1) for r in runs]
    coarse = [record for record in tiny if record.dofs < 200_000]
    assert set(verdicts(coarse).values()) == {"undecided"}
    assert verdicts(coarse + runs) == CONFIRMED


def test_no_runs_test_nothing_and_one_mesh_tests_no_robustness(runs):
    assert set(verdicts([]).values()) == {"not tested"}
    assert verdicts(up_to(1, runs)) == CONFIRMED | dict.fromkeys((2, 3, 7, 8), "not tested")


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
        {"arguments": {"velocity_pc.threshold": 0.25}},
        {"notices": ("variant: three cycles",)},
    ],
    ids=str,
)
def test_only_like_is_compared_with_like(runs, change):
    records = [replace(r, **change) if r.method == "projection" else r for r in up_to(1, runs)]
    assert verdicts(records)[6] == "not tested"


def test_a_run_cut_short_can_show_growth_but_not_robustness(runs):
    for record in having(runs, cells=CELLS[2]):
        record.status = "unconverged"
    found = verdicts(up_to(2, runs))
    assert (found[2], found[3]) == ("not tested", "confirmed")


def test_of_repeated_runs_the_fastest_that_converged_counts(runs):
    split = having(runs, method="projection")
    slow = [replace(record, solve_seconds=1e6) for record in split]
    quick = [replace(record, solve_seconds=1e-6, status="unconverged") for record in split]
    assert claims(slow + quick + runs)[6].findings[0].parts[0].figure == pytest.approx(25)


def test_a_quicker_day_of_the_machine_does_not_tilt_a_ratio(runs):
    earlier = [
        replace(record, solve_seconds=record.solve_seconds / 2, created="2020-02-02T02:02:02")
        for record in having(runs, method="schur")
    ]
    assert claims(earlier + runs)[6].findings[0].parts[0].figure == pytest.approx(25)


def test_gamg_and_small_meshes_are_owned_up_to(runs):
    records = [replace(record, amg="gamg", dofs=record.dofs // 100) for record in up_to(2, runs)]
    assert ["coarser" in note for note in caveats(claims(records)[6].runs)] == [True, False]
    assert "GAMG" in caveats(claims(records)[6].runs)[1]
