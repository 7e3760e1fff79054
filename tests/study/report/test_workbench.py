"""Any solver is an entry of its own: made-up runs of users' solvers, through the whole report."""

import csv
import math
from dataclasses import replace
from xml.etree import ElementTree

import pytest
import yaml
from fixtures.browser import CUT_OFF

from stokes_gen import InputError
from stokes_gen._results.chart import Axis, Chart, Series
from stokes_gen._results.record import Block, RunRecord
from stokes_gen._study.report import drawing, output
from stokes_gen._study.report.__main__ import main
from stokes_gen._study.report.page import write_report
from stokes_gen._study.report.tables import Column, Given, Table

SHIPPED = {"_target_": "stokes_gen._solver.published.velocity.laplacian", "inner": "2vc"}
ODD = r"a;=1+1; $\frac$ <b>_x & 1e-4"


def run(seconds=1.0, iterations=20, config=None, **changes):
    """Return Method 2 with the paper's best preconditioners, or another run."""
    keys = {"velocity_pc": SHIPPED | {"threshold": 0.1}, **(config or {})}
    record = RunRecord(
        status="converged",
        method="coupled",
        amg="boomeramg",
        lam=0.0,
        pc="C0_lambda_2vc",
        velocity_pc="A3_2vc",
        mu=1.0,
        rtol=1e-10,
        element="P2P1",
        mesh="square",
        dim=2,
        volume=1.0,
        cells=900,
        dofs=4000,
        iterations=iterations,
        residual=4e-11,
        setup_seconds=0.5,
        solve_seconds=seconds,
        repeat_seconds=(seconds,),
        residual_history=(1.0, 1e-5, 4e-11),
        config=yaml.safe_dump(keys),
    )
    return replace(record, **changes)


def ilu(fill, code="c0de", **changes):
    arguments = {"pc.fill": fill, "code": code}
    return run(3.0 / (1 + fill), (192, 42, 32)[fill], pc="ilu", arguments=arguments, **changes)


def plain(method, seconds=0.25, **changes):
    return run(seconds, method=method, pc=None, velocity_pc=None, lam=None, amg="none", **changes)


class Written:
    """A report, with its panels as they were handed over for drawing."""

    def __init__(self, report, panels):
        self.folder, self.text, self.panels = report.page.parent, report.page.read_text(), panels

    def rows(self, name):
        with (self.folder / f"tables/{name}.csv").open(encoding="utf-8", newline="") as file:
            return list(csv.DictReader(file))

    def column(self, name, heading):
        return [row[heading] for row in self.rows(name)]

    def numbers(self, name, heading):
        return [float(cell) if cell else None for cell in self.column(name, heading)]

    def panel(self, name):
        return self.panels[int((self.folder / f"figures/{name}.svg").read_text())]

    def curves(self, name):
        return {s.label: (list(s.x), list(s.y)) for s in self.panel(name).series}


@pytest.fixture
def report(store, tmp_path, monkeypatch):
    """``report(records)`` writes one whose figures are kept as data, which is quicker to check."""
    panels = []

    def keep(panel, pdf):
        panels.append(panel)
        return {"svg": b"%d" % (len(panels) - 1)}

    monkeypatch.setattr(output, "documents", keep)
    return lambda records, **more: Written(write_report(store(tmp_path, records), **more), panels)


def test_a_swept_argument_has_a_row_a_curve_and_a_column(report):
    written = report([ilu(2), ilu(0), ilu(1), run(), plain("fast")])
    for name, heading in (("solvers", "iterations"), ("best", "Iterations: μ = 1")):
        found = {row["pc.fill"]: row[heading] for row in written.rows(name) if row["pc.fill"]}
        assert found == {"0.0": "192", "1.0": "42", "2.0": "32"}
    assert written.panel("against_pc_fill_1").x.label == "pc.fill"
    assert written.curves("against_pc_fill_1")["Method 2, ilu, Ã3 2Vc"] == (
        [0, 1, 2],
        [192, 42, 32],
    )
    assert written.curves("against_pc_fill_2")["fast"] == ([0, 2], [0.25, 0.25])


@pytest.mark.parametrize("release", ["this", "earlier"])
def test_a_sweep_of_a_shipped_argument_includes_its_default(report, release):
    def variant(threshold, count):
        config = {"velocity_pc": SHIPPED | {"threshold": threshold}}
        if threshold == 0.1 or release == "earlier":
            notices = ("variant: other settings",) * (threshold != 0.1)
            return run(1.0, count, config, notices=notices, repeat_seconds=())
        return run(1.0, count, config, arguments={"velocity_pc.threshold": threshold})

    written = report([variant(0.1, 20), variant(0.25, 22), variant(0.7, 31)])
    assert written.numbers("coupled", "velocity_pc.threshold") == [0.1, 0.25, 0.7]
    [curve] = written.curves("against_velocity_pc_threshold_1").values()
    assert curve == ([0.1, 0.25, 0.7], [20, 22, 31])


def test_texts_options_and_labels_that_hold_the_value_are_swept_too(report):
    options = [{"petsc": f"-pc_type ilu -pc_factor_levels {k}"} for k in (10, 2)]
    records = [plain("petsc", arguments=each, label="stock") for each in options]
    records += [ilu(k, label=f"ILU({k})") for k in (0, 1)]
    records += [run(pc="mine", arguments={"pc.inner": inner}) for inner in ("th", "2vc")]
    written = report(records)
    assert written.curves("against_pc_factor_levels_1")["stock"][0] == [2, 10]
    assert "stock, -pc_factor_levels 2" in written.column("solvers", "solver")
    assert written.curves("against_pc_fill_1")["Method 2, ilu, Ã3 2Vc"][1] == [192, 42]
    assert written.panel("against_pc_inner_1").x.names == ["2vc", "th"]


OWN = {"pc": {"name": "ilu", "_target_": "mine.ilu"}}
EARLIER = {"pc": "ilu", "repeat_seconds": ()}
DIFFERENT = {
    "code": (ilu(1), ilu(1, code="beef")),
    "code under one label": (ilu(1, label="mine"), ilu(1, code="beef", label="mine")),
    "earlier code": [run(config=OWN, versions={"source": s}, **EARLIER) for s in "ab"],
    "earlier options": (run(), run(config={"petsc": "-velocity_pc_type lu"}, repeat_seconds=())),
    "options": (run(), run(arguments={"petsc": "-velocity_pc_type lu"})),
    "reading": (run(), run(config={"velocity_solve": "cg"})),
    "label": (run(label="before"), run(label="after")),
    "a label like a name": (plain("fast"), run(label="fast")),
    "exact": [run(config={"exact": {"velocity": ["y", "x"], "pressure": p}}) for p in "xy"],
    "tau": (run(config={"tau": 1.00001}), run(config={"tau": 1.00002})),
    "mu": (run(mu=1.0000001), run(mu=1.0000002)),
    "scale": [run(config={"mesh": {"scale": scale}}) for scale in (1, 2)],
    "file": [run(mesh="m.msh", config={"mesh": {"file": f"/{d}/m.msh"}}) for d in "ab"],
    "as many cells": [run(config={"mesh": {"size": size}}) for size in (0.05, 0.0501)],
    "nodes": [plain("fast", element="P3P2", config={"nodes": n}) for n in ("gll", "equispaced")],
    "an edit that moves a count": [run(1.0, n, versions={"source": str(n)}) for n in (20, 30)],
}
REPEATS = {
    "an option that prints": (run(), run(config={"petsc": "-ksp_view -unread"})),
    "earlier, one that prints": (run(), run(config={"petsc": "-log_view"}, repeat_seconds=())),
    "options in another order": [run(arguments={"petsc": o}) for o in ("-a 1 -b", "-b -a 1")],
    "an edit that moves nothing": [run(versions={"source": source}) for source in "ab"],
    "experiment": (run(experiment="best"), run(experiment="coupled")),
}


@pytest.mark.parametrize("case", DIFFERENT)
def test_different_runs_never_share_a_row(report, case):
    rows = report(DIFFERENT[case]).rows("solvers")
    assert len({(row["solver"], row["μ"]) for row in rows}) == len(rows) == 2


@pytest.mark.parametrize("case", REPEATS)
def test_repeats_share_a_row(report, case):
    assert report(REPEATS[case]).column("solvers", "Repeats: solves") == ["2"]


def test_a_comparison_has_set_up_residual_spread_and_ratio(report):
    again = [run(2.0, repeat_seconds=(2.0, 2.2)), run(2.5), run(0.1, status="unconverged")]
    written = report([*again, plain("fast", 0.5), ilu(0, status="unconverged")])
    ours, own, fast = written.rows("solvers")
    assert [float(ours[key]) for key in list(ours)[-7:]] == pytest.approx(
        [4e-11, 0.5, 2.0, 3, 25, 4, 2.5]
    )
    assert (fast["Repeats: spread %"], fast["Time over that of fast: solve"]) == ("", "1.0")
    assert own["Seconds: solve"] == own["Time over that of fast: solve"] == "unconverged"
    assert [row.values["solve, each repeat"] for row in written.panel("solvers_times_1").rows] == [
        [2.0, 2.2, 2.5],
        [0.5],
    ]


@pytest.mark.parametrize(
    ("choice", "name", "ratios"),
    [
        (None, "Method 2, C^Λ 2Vc, Ã3 2Vc", [1, 3, 1.5, 0.25, None]),
        ("STOCK", "stock", [4, 12, 6, 1, None]),
        ("method=petsc", "stock", [4, 12, 6, 1, None]),
        ("ilu pc.fill=1", "Method 2, ilu, Ã3 2Vc, pc.fill = 1", [2 / 3, 2, 1, 1 / 6, None]),
        ("outputs/1/", "Method 2, ilu, Ã3 2Vc, pc.fill = 0", [1 / 3, 1, 0.5, 1 / 12, 1]),
    ],
)
def test_the_baseline_can_be_chosen_and_is_met_on_the_same_mesh(report, choice, name, ratios):
    records = [run(), ilu(0), ilu(1), plain("petsc", label="stock"), ilu(0, cells=3600)]
    found = report(records, baseline=choice).numbers("solvers", f"Time over that of {name}: solve")
    assert found == pytest.approx(ratios)


@pytest.mark.parametrize(("choice", "message"), [("ilu", "several"), ("lu", "none")])
def test_a_baseline_that_is_not_one_solver_is_refused_with_the_names(report, choice, message):
    with pytest.raises(InputError, match=f"{message}.*pc.fill = 0.*pc.fill = 1"):
        report([ilu(0), ilu(1)], baseline=choice)


def test_own_solvers_are_in_best_and_the_literature_and_own_experiments_have_tables(report):
    mine = [ilu(0, experiment="mine", label="ILU"), run(9.0, experiment="mine")]
    others = [run(experiment="best"), plain("petsc", experiment="runs")]
    written = report([*mine, *others, run(config={"velocity_solve": "cg"})])
    names = {"ILU", "petsc", "Method 2, C^Λ 2Vc, Ã3 2Vc", "Method 2, C^Λ 2Vc, Ã3 2Vc, inner CG"}
    assert set(written.column("best", "solver")) == names
    assert names < set(written.column("literature", "solver"))
    assert names == set(written.curves("best_throughput_1"))
    assert written.column("mine", "solver") == ["Method 2, C^Λ 2Vc, Ã3 2Vc", "ILU"]
    assert "<h2>Experiment mine</h2>" in written.text
    assert len(written.rows("own_runs")) == 1 and len(written.rows("runs")) == 5


def test_each_variant_of_the_laplacian_has_its_histories(report):
    keys = {"method": "schur", "pc": "C0_delta_th"}
    written = report([run(config={"laplacian": kind}, **keys) for kind in (None, "pinned")])
    assert len(written.curves("schur_laplacian_residuals_1")) == 2
    assert list(written.curves("schur_laplacian_meshes_variant2_1")) == ["4,000 dofs"]
    assert "C<sup>Δ</sup> th, pinned" in written.text


def test_the_blocks_are_tabulated_and_drawn(report):
    written = report([run(2.0, blocks={"velocity": Block(40, 1.5), "outer": Block(1, 0.5)})])
    assert [list(row.values())[-4:] for row in written.rows("blocks")] == [
        ["velocity", "40", "1.5", "75.0"],
        ["outer", "1", "0.5", "25.0"],
    ]
    assert written.panel("blocks_1").rows[0].values == {"velocity": (0, 75), "outer": (75, 100)}
    assert written.panel("blocks_2").rows[0].values == {"velocity": [40], "outer": [1]}


def refined(k, dim=2, **changes):
    rates = {"velocity_error": 3, "velocity_h1_error": 2, "divergence_error": 1.5}
    errors = {name: 0.1 * 2.0 ** (-rate * k) for name, rate in rates.items()}
    cells = 100 * 2 ** (dim * k)
    return run(**{"cells": cells, "dofs": 5 * cells, "dim": dim, "errors": errors} | changes)


@pytest.mark.parametrize(("dim", "mesh"), [(2, "square"), (3, "cube"), (2, "level{}.msh")])
def test_a_sweep_over_meshes_gives_the_rates(report, dim, mesh):
    records = [refined(k, dim, mesh=mesh.format(k)) for k in (0, 1, 3)]
    written = report([*records, refined(4, dim, mesh=mesh.format(4), status="unconverged")])
    for error, rate in {"velocity, L²": 3, "velocity, H¹": 2, "divergence, L²": 1.5}.items():
        assert written.numbers("rates", f"{error}: rate") == pytest.approx([None, rate, rate, None])
    assert written.column("rates", "velocity, H¹: error")[-1] == "unconverged"
    ours, slope = written.panel("rates_2").series
    assert ours.label.endswith("†") and slope.label == "rate 2, as expected"
    assert math.log(slope.y[1] / slope.y[0], slope.x[1] / slope.x[0]) == pytest.approx(2)


def test_errors_at_the_tolerance_have_no_rate_and_other_domains_are_no_refinement(report):
    records = [refined(k, errors={"velocity_error": 1e-10}) for k in (0, 1)]
    records += [refined(k, mesh=f"{k}.msh", volume=1.0 + k) for k in (0, 1)]
    assert report(records).column("rates", "velocity, L²: rate") == ["", "at tolerance"]


@pytest.mark.parametrize("key", ["mu", "rtol"])
def test_a_long_sweep_has_every_row_and_no_more_figures_than_a_short_one(report, key):
    values = [1e-3 * (k + 1) for k in range(30)]
    written = report([plain("fast", **{key: value}) for value in values])
    assert len(written.rows("solvers")) == len(written.rows("best")) == 30
    assert written.curves(f"against_{key}_1")["fast"][0] == values
    assert len(written.panels) < 10
    assert all(len(getattr(panel, "series", ())) <= 24 for panel in written.panels)


def test_a_study_that_is_running_is_reported(report, tmp_path):
    report([run()])
    (tmp_path / "started").mkdir()
    (tmp_path / "started/.result.h5.1.partial").write_bytes(b"\x89HDF")
    (tmp_path / "copying").mkdir()
    (tmp_path / "copying/result.h5").write_bytes((tmp_path / "0/result.h5").read_bytes()[:900])
    with (tmp_path / "report/index.html").open() as reading:
        written = report([run(), ilu(0)])
        earlier = reading.read()
    assert "<b>1 run</b>" in earlier and earlier.endswith("</html>")
    assert "<b>2 runs</b>" in written.text and "copying/result.h5 is damaged" in written.text


def test_latex_has_powers_of_ten_but_a_name_stays_as_typed():
    row = ["run 1e-4, rtol = 2.5e-6, ε", Given(1e-4), 3.04e-4, -0.5]
    text = Table("t", "", [Column("μ = 1e-4"), *map(Column, "abc")], [row]).latex()
    assert r"$\mu$ = $10^{-4}$ & a" in text
    assert r"run 1e-4, rtol = $2.5\times10^{-6}$, $\epsilon$ & $10^{-4}$" in text
    assert r"& $3.04\times10^{-4}$ & $-$0.500" in text


def test_a_figure_has_whole_legends_explained_dashes_and_named_axes():
    long = "Method 2, " + ", ".join(f"-a_long_option_{k} WWW" for k in range(8)) + "M" * 70
    series = [Series(long, [1, 2], [1, 2]), Series(ODD, [1, 2], [2, 3])]
    series.append(Series("", [1, 2], [3, 4], reference=True))
    chart = Chart("μ = 1e-4", Axis("dofs"), Axis("seconds"), series, dashed="the paper's")
    with drawing.drawn(chart) as figure:
        figure.draw_without_rendering()
        box = figure.axes[0].get_legend().get_window_extent()
        assert figure.bbox.contains(*box.min) and figure.bbox.contains(*box.max)
    files = drawing.documents(chart, pdf=True)
    texts = [each.text for each in ElementTree.fromstring(files["svg"]).findall(".//{*}text")]
    assert {"μ = 10⁻⁴", "dofs", "seconds", "the paper's", ODD} < set(texts)
    assert long.replace(" ", "") in "".join(texts).replace(" ", "")
    assert files["pdf"].startswith(b"%PDF") and b"/Type3" not in files["pdf"]


def test_users_names_stay_text_in_every_part_in_a_browser(store, tmp_path, visit):
    names = {"label": ODD * 3, "experiment": ODD, "blocks": {ODD: Block(1, 1.0)}}
    store(tmp_path, [run(arguments={f"pc.{ODD}": value}, **names) for value in (1, 2)])
    assert main([str(tmp_path), "--baseline", "0"]) == 0
    page = visit(tmp_path / "report/index.html")
    assert f"Experiment {ODD}" in page.locator("h2").all_inner_texts()
    assert f"pc.{ODD}" in page.locator("#table-solvers th").all_inner_texts()
    assert page.locator("main b", has_text="_x").count() == 0
    assert page.eval_on_selector_all("svg text", CUT_OFF) == []
    links = page.eval_on_selector_all("a[download]", "all => all.map(a => a.getAttribute('href'))")
    files = {str(path.relative_to(tmp_path / "report")) for path in tmp_path.glob("report/*/*")}
    assert set(links) == files and "figures/blocks_1.pdf" in files
    for path in tmp_path.glob("report/tables/*"):
        assert ";=" not in path.read_text() or path.suffix != ".csv"
        assert r"\frac" not in path.read_text().partition("\n")[2] or path.suffix != ".tex"
