"""stokes-gen-report: its files, and its page in a real browser."""

import csv
import math
import os
import random
import shutil
from dataclasses import replace
from xml.etree import ElementTree

import pytest
from fixtures.browser import CUT_OFF
from markdown_it import MarkdownIt

from stokes_gen._results.record import RunRecord
from stokes_gen._results.store import write_result
from stokes_gen._study.report.__main__ import main
from stokes_gen._study.report.experiments import EXPERIMENTS
from stokes_gen._study.report.tables import Column, Table, show

ODD = '=1+1 <img src=x onerror="document.title=1">&amp; \\input{x} 50%_$#^~ |*a* [b](c) `d` é'


def rows(folder, name):
    with (folder / "report/tables" / f"{name}.csv").open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


@pytest.fixture(scope="module")
def whole(study_folder, without_dolfinx):
    code = "from stokes_gen._study.report.__main__ import main; sys.exit(main())"
    done = without_dolfinx(code, study_folder, "--no-pdf")
    assert done.returncode == 0 and "claim 1  confirmed" in done.stdout, done.stderr
    assert "Abacus 9000" in done.stdout
    return study_folder


def test_every_experiment_has_its_tables_and_figures(whole):
    page = (whole / "report/index.html").read_text()
    for experiment in EXPERIMENTS:
        for kind in ("csv", "md", "tex"):
            assert (whole / f"report/tables/{experiment.name}.{kind}").stat().st_size > 200
        assert list(whole.glob(f"report/figures/{experiment.name}_*.svg"))
        section = page.partition(f'<section id="{experiment.name}">')[2].partition("</section>")[0]
        assert section.count("repeats the paper") == section.count("<figcaption>") > 1
    for path in whole.glob("report/figures/*.svg"):
        assert ElementTree.parse(path).findall(".//{*}path")


def test_the_published_values_stand_beside_ours(whole):
    fine = [row for row in rows(whole, "velocity") if row["preconditioner"] == "P2, Ã3 2Vc"][1]
    assert (fine["These runs: iterations"], fine["Published: mesh"]) == ("17", "mesh 2")
    assert (fine["Published: iterations"], fine["Published: seconds"]) == ("20", "2.91")
    split = next(row for row in rows(whole, "best") if row["solver"] == "pressure correction")
    assert float(split["kdof/s/core: μ = 1e-4"]) == pytest.approx(200)
    assert split["Published: kdof/s/core"] == "128 / 278"
    method_1 = next(row for row in rows(whole, "speed_up") if row["solver"].startswith("Method 1"))
    assert float(method_1["Its solve time over that of fast: μ = 1"]) == pytest.approx(100)


def test_another_size_is_marked_and_another_problem_has_no_published_value(study, store, tmp_path):
    changes = [{"dofs": 5000}, {"mesh": "cube"}, {"config": "wave_number: 3"}]
    store(tmp_path, [replace(study[0], **change) for change in changes])
    assert main([str(tmp_path), "--no-pdf"]) == 0
    assert [row["Published: mesh"] for row in rows(tmp_path, "velocity")] == [
        "mesh 1 (nearest)",
        "",
        "mesh 1 (nearest)",
    ]


@pytest.mark.parametrize("seed", range(4))
def test_any_part_of_a_sweep_with_any_failures_is_reported(study, store, tmp_path, seed):
    rng = random.Random(seed)
    records = rng.sample(study, 3**seed)
    for record in records[::2]:
        record.status = rng.choice(["unconverged", "failed", "timeout"])
        record.residual, record.residual_history = math.nan, (1.0, math.inf, math.nan)
        for name in rng.sample(["dofs", "cells", "mu", "iterations", "solve_seconds", "pc"], 3):
            setattr(record, name, None)
    records += [RunRecord(status="failed"), RunRecord(status="converged", problem="flow")]
    assert main([str(store(tmp_path, records)), "--no-pdf"]) == 0
    assert [row["status"] for row in rows(tmp_path, "runs")] == [r.status for r in records]


def test_a_new_report_removes_its_own_stale_files_only(study, store, tmp_path):
    main([str(store(tmp_path, [study[0], study[-1]]))])
    (tmp_path / "report/tables/mine.csv").touch()
    shutil.rmtree(tmp_path / "0")
    main([str(tmp_path)])
    assert not list(tmp_path.glob("report/*/velocity*"))
    assert (tmp_path / "report/tables/mine.csv").exists() and rows(tmp_path, "best")


def test_another_page_is_not_overwritten(study, store, tmp_path, capsys):
    (store(tmp_path, study[:1]) / "index.html").write_text("mine")
    assert main([str(tmp_path), "--output", str(tmp_path)]) == 1
    assert "is not a report" in capsys.readouterr().err
    assert (tmp_path / "index.html").read_text() == "mine"


def test_bad_folders_get_one_line(study, store, tmp_path, capsys):
    assert main([str(tmp_path / "nowhere")]) == main([str(tmp_path)]) == 1
    (store(tmp_path, study[:1]) / "report").touch()
    assert main([str(tmp_path)]) == 1
    missing, empty, blocked = capsys.readouterr().err.splitlines()
    assert "nowhere" in missing and "no result.h5" in empty and "cannot write" in blocked
    assert main([str(tmp_path), "--output", str(tmp_path / "other")]) == 0


def test_users_text_stays_text_in_each_format():
    table = Table("t", "two\nlines", [Column("name", text=True), Column("x")], [[ODD, -0.5]])
    assert list(csv.reader(table.csv().splitlines()))[1] == ["'" + ODD, "-0.5"]
    assert "<h1>" not in MarkdownIt().render(replace(table, caption="# x").markdown())
    html = MarkdownIt().enable("table").render(table.markdown())
    cell = ElementTree.fromstring(f"<body>{html}</body>").find(".//td")
    assert cell.text == ODD and not list(cell)
    latex = table.latex()
    assert r"\textbackslash{}input\{x\} 50\%\_\$\#\textasciicircum{}" in latex
    assert latex.startswith("% two lines\n") and latex.replace(r"\&", "").count("&") == 2


def test_numbers_are_shown_to_three_digits():
    shown = [show(x) for x in (268003, 1234.5, 99.96, 2.0, 0.0312, 3.04e-4, 1e-10, math.nan, None)]
    assert shown == ["268,003", "1,234", "100", "2.00", "0.0312", "3.04e-4", "1.00e-10", "", ""]


def test_the_page_in_a_browser(whole, visit):
    page = visit(whole / "report/index.html")
    assert page.inner_text("#claim-1 .badge") == "confirmed"
    assert "Abacus 9000" in page.inner_text("#machine") and "0.11.0" in page.inner_text("#machine")
    for link in page.eval_on_selector_all("a", "all => all.map(a => a.getAttribute('href'))"):
        assert page.locator(link).count() if link[0] == "#" else (whole / "report" / link).exists()

    evidence = page.locator("#table-claim_6 tbody tr").first
    assert not evidence.is_visible()
    page.click("#claim-6 summary")
    assert evidence.locator("td").all_inner_texts()[3:] == ["200", "8.00", "25.0"]

    assert page.eval_on_selector_all("svg text", CUT_OFF) == []
    for width in (1280, 400):
        page.set_viewport_size({"width": width, "height": 800})
        assert page.evaluate("document.documentElement.scrollWidth") <= width


def test_failures_damage_and_odd_names_in_a_browser(study, store, tmp_path, visit, capsys):
    root = tmp_path / ODD
    fast = next(record for record in study if record.method == "fast")
    store(root, [replace(study[0], status="unconverged", message=ODD), study[1]])
    write_result(root / ODD, replace(fast, mesh=ODD, experiment=ODD, notices=(ODD,)))
    write_result(root / os.fsdecode(b"caf\xe9"), replace(fast, machine={"cpu": ODD}))
    (root / "1/result.h5").write_text("damaged")
    assert main([str(root)]) == 0
    assert "1/result.h5 is damaged" in capsys.readouterr().err

    page = visit(root / "report/index.html")
    assert page.title().startswith(ODD) and page.locator("img, script").count() == 0
    assert ODD in page.locator("#table-runs td").all_inner_texts()
    assert "1/result.h5" in page.inner_text("#skipped")
    assert page.locator("#table-velocity .failure").all_inner_texts() == ["unconverged"] * 4
    assert page.locator("article .badge").all_inner_texts() == ["not tested"] * 8
    assert "schur_laplacian" in page.inner_text("#missing")
