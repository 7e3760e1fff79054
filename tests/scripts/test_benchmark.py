"""The benchmark's own logic. No test here judges a time."""

from dataclasses import replace

import pytest

from benchmarks import roofline, steady, tables, tune
from benchmarks.__main__ import main
from benchmarks.contest import contest
from benchmarks.suite import Case, Entrant, field
from stokes_gen._solver.fast import tuning

SMALL = Case("square", size=1 / 12)


@pytest.fixture(scope="module")
def results():
    return contest([*field(SMALL, "stock", "mumps"), Entrant("fast", SMALL, 2)], [1e-2], 2)


def test_all_entrants_find_the_solution_of_mumps(results):
    assert [result.distance is None for result in results] == [False, False, True, False]
    assert all(len(result.times) == 2 and result.residual < 1e-10 for result in results)
    assert tables.faults(results) == []


def test_a_wrong_or_unconverged_solve_is_a_fault_and_has_no_ratio(results):
    spoilt = [replace(results[0], distance=1e-3), replace(results[1], converged=False)]
    assert tables.faults(spoilt) == [
        "fast at μ = 0.01 is 1e-03 away from the reference",
        "stock PETSc, GAMG at μ = 0.01 did not converge",
    ]
    last = tables.table(spoilt).splitlines()[-1]
    assert "not converged" in last
    assert "| none" in last


def test_profile_accounts_for_the_kernels():
    rows = [line.split("|") for line in roofline.profile(SMALL, 1, 1).splitlines() if "%" in line]
    assert {"sweep A", "Gram–Schmidt", "pressure AMG"} <= {row[1].strip() for row in rows}
    assert sum(float(row[2].strip(" %")) for row in rows) == pytest.approx(100, abs=1)


def test_the_fit_mends_a_spoilt_row(monkeypatch):
    trial, row = tune.Trial(SMALL, 1.0), dict(tuning.ROWS["viscous 2D P2"])
    good = trial.cost()
    monkeypatch.setitem(tuning.ROWS, "viscous 2D P2", row)
    row["mass_factor"] *= 16
    assert trial.cost() > good + 0.1
    tune.fit(row, [trial])
    assert trial.cost() < good + 0.05


def test_a_missing_mesh_is_named(capsys):
    assert main(["--mesh", "nowhere.msh"]) == 1
    assert "nowhere.msh" in capsys.readouterr().err


def test_the_steady_peer_finds_our_flow(capsys, monkeypatch):
    monkeypatch.setattr(steady, "_ROUNDS", 1)
    monkeypatch.setitem(steady.CONTESTS, "cavity", steady.CONTESTS["cavity"]._replace(cells=3))
    assert main(["steady", "cavity"]) == 0
    assert float(capsys.readouterr().out.splitlines()[2].split("|")[-2]) < 1e-7
