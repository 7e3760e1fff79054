"""Hydra's own features work as its manual says, and so do the files written for a matrix."""

import re
from pathlib import Path

import pytest
import yaml
from omegaconf import OmegaConf

from stokes_gen._app import sweep
from stokes_gen._app.arguments import answer, parse
from stokes_gen._common.conf_folder import CONF
from stokes_gen._common.errors import InputError
from stokes_gen._results.store import read_result

GLOBAL = "# @package _global_\n"


@pytest.fixture
def mine(tmp_path):
    """``mine(name, text)`` writes a file below my/, and returns the flag that finds it."""

    def write(name, text):
        (tmp_path / "my" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "my" / name).write_text(text)
        return f"--config-dir={tmp_path / 'my'}"

    return write


@pytest.fixture
def shown(capsys):
    def show(*words):
        assert answer(parse(words))
        return capsys.readouterr().out

    return show


def of(found, *names):
    return [tuple(getattr(settings, name) for name in names) for _, settings in found]


def test_the_cards_groups_are_folders_and_the_help_lists_them(shown):
    text = shown("--help")
    for group in ("element", "method", "velocity_pc", "pc", "lam", "mu"):
        [listed] = re.findall(rf"^  {group}: +(.*(?:\n {{15}}.*)*)", text, re.MULTILINE)
        assert set(listed.replace(",", " ").split()) == {p.stem for p in (CONF / group).iterdir()}


def test_nothing_private_to_hydra_is_imported():
    sources = list((CONF.parent / "stokes_gen").rglob("*.py"))
    assert sources and not [path for path in sources if "hydra._" in path.read_text()]


def test_cfg_job_shows_what_would_run(shown):
    config = OmegaConf.create(shown("--cfg", "job", "method=Schur", "mu=0.3", "pc=C0_th", "~rtol"))
    assert (config.method, config.mu, config.pc.inner) == ("schur", 0.3, "th")
    assert "rtol" not in config and "hydra" not in config
    assert [each["mu"] for each in yaml.safe_load_all(shown("--cfg", "job", "-m", "mu=1,2"))] == [
        1,
        2,
    ]
    assert shown("--cfg", "job", "-p", "pc").startswith("# @package pc\n_target_")
    assert "${scale.ranks}" in shown("--cfg", "job", "+experiment=schur")
    assert "\nranks: 1\n" in shown("--cfg", "job", "--resolve", "+experiment=schur")
    assert yaml.safe_load(shown("--cfg", "hydra", "+experiment=schur"))["hydra"]["sweeper"][
        "params"
    ]


def test_info_knows_the_typed_values(cli):
    done = cli("--info", "config", "mu=0.25", "method=direct")
    assert "\nmu: 0.25\n" in done.stdout and "\nmethod: direct\n" in done.stdout


def test_a_tilde_removes_a_key(jobs):
    [(_, settings)] = jobs("method=schur", "pc=C1_lambda_2vc", "~pc.lam")
    assert "lam" not in settings.options["pc"]
    assert of(jobs("~pc"), "method") == [("fast",)]
    assert {s.time_limit for _, s in jobs("+experiment=velocity", "~time_limit")} == {float("inf")}
    assert not jobs("case=cavity", "~probes")[0][1].case.probes
    with pytest.raises(InputError, match="mu"):
        jobs("~mu")


def test_range_glob_and_choice(jobs):
    assert of(jobs("mu=range(1,4)", "-m"), "mu") == [(1,), (2,), (3,)]
    assert sorted(of(jobs("mu=glob(*)", "-m"), "mu")) == [(1e-4,), (1e-2,), (1,)]
    found = jobs("element=glob(*)", "method=glob(coupled*)", "-m")
    assert len(set(of(found, "element", "method"))) == 4
    assert len(jobs("method=schur", "pc=glob(*,exclude=*_th)", "-m")) == 5
    found = jobs("case=choice(cavity,pipe)", "-m")
    assert [Path(settings.case.source).stem for _, settings in found] == ["cavity", "pipe"]


def test_sweeper_params_on_the_command_line_and_in_a_file(jobs, mine):
    params = "hydra.sweeper.params={mu:'1,2',ranks:'range(1,3)'}"
    assert of(jobs("+" + params, "-m"), "mu", "ranks") == [(1, 1), (1, 2), (2, 1), (2, 2)]
    assert of(jobs("+hydra.sweeper.params.mu='3,4'", "-m"), "mu") == [(3,), (4,)]
    assert of(jobs("+" + params, "mu=5", "-m"), "mu") == [(5,), (5,)]

    text = "defaults: [config, _self_]\nhydra: {sweeper: {params: {method: 'fast,direct'}}}"
    words = mine("mine.yaml", text), "--config-name", "mine"
    assert of(jobs(*words, "-m"), "method") == [("fast",), ("direct",)]
    assert of(jobs(*words), "method") == [("fast",)]


def test_a_primary_file_of_ones_own(jobs, mine):
    text = "defaults: [config, _self_, {override element: P3P2}]\nmu: 0.5\ncase: cavity\n"
    words = mine("mine.yaml", text), "--config-name", "mine"
    assert of(jobs(*words), "problem", "element", "mu") == [("flow", "P3P2", 0.5)]
    assert of(jobs(*words, "mu=1", "element=P2P1"), "element", "mu") == [("P2P1", 1)]


def test_an_experiment_may_only_set_values(jobs, mine):
    words = mine("experiment/thin.yaml", GLOBAL + "mu: 0.25\nmethod: direct"), "+experiment=thin"
    assert of(jobs(*words), "mu", "method", "fields") == [(0.25, "direct", True)]
    assert of(jobs(*words, "method=fast", "mu=1"), "mu", "method") == [(1, "fast")]
    assert of(jobs(*words, "case=cavity"), "mu") == [(0.25,)]


def test_options_and_groups_of_ones_own(jobs, mine):
    mine("mu/water.yaml", GLOBAL + "mu: 1e-3")
    flag = mine("site/Big.yaml", GLOBAL + "ranks: 64")
    assert of(jobs(flag, "mu=water", "+site=Big"), "mu", "ranks") == [(1e-3, 64)]


def test_the_shipped_experiments_are_ordinary_sweeps(jobs):
    for path in (CONF / "experiment").iterdir():
        text = yaml.safe_load(path.read_text())
        if path.stem != "velocity_conventions":  # It changes one key at a time.
            assert text["hydra"]["sweeper"]["params"] and "matrix" not in text
    found = jobs("+experiment=velocity_nonsolenoidal", "scale=paper", "level=mesh3")
    assert {(s.element, s.mesh.refine, s.ranks, s.options["boundary_rows"]) for _, s in found} == {
        ("P2P1", 4, 32, "identity"),
        ("P3P2", 3, 32, "identity"),
    }


def test_a_matrix_reads_the_shipped_scales(jobs, mine):
    matrix = "matrix: {meshes: '${scale.meshes}', method: [Fast, direct], mu: 0.5}"
    words = mine("experiment/old.yaml", GLOBAL + matrix), "+experiment=old"
    found = jobs(*words, "scale=workstation")
    assert [(s.mesh.refine, s.ranks, s.method, s.mu) for _, s in found] == [
        (refine, 2, method, 0.5) for refine in (2, 3) for method in ("fast", "direct")
    ]
    assert set(of(jobs(*words, "scale.common.ranks=3"), "ranks", "time_limit")) == {(3, 300)}


def test_the_shipped_experiments_read_a_scale_that_lists_meshes(jobs, mine):
    scale = "meshes: [{mesh.refine: [0, 1], ranks: 4}]\nmeshes_p3: [{mesh.refine: 5}]"
    words = mine("scale/old.yaml", scale), "scale=old", "+experiment=pressure_operators"
    assert {(s.element, s.mesh.refine, s.ranks) for _, s in jobs(*words)} == {
        ("P2P1", 0, 4),
        ("P2P1", 1, 4),
        ("P3P2", 5, 1),
    }


def test_a_job_keeps_the_folder_that_the_first_release_gave_it(jobs, tmp_path):
    (tmp_path / "run_e39e9ace4a").mkdir()
    [task] = sweep.place(jobs("method=schur", "pc=C0_lambda_2vc", "mu=1e-4", "-m"), Path())
    assert task.job.folder == "run_e39e9ace4a"


def test_the_joblib_launcher_runs_a_users_preconditioner(cli, small, mine, tmp_path):
    target = "_target_: stokes_gen._solver.published.schur.lumped\nlam: 2\ninner: 2vc\n"
    words = [mine("pc/two.yaml", target), "method=schur", "pc=two", "ranks=1,2", "folder=runs"]
    words += [*small, "hydra/launcher=joblib", "hydra.launcher.n_jobs=2", "-m"]
    done = cli(*words, cwd=tmp_path)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "Joblib.Parallel(n_jobs=2" in done.stdout
    records = map(read_result, tmp_path.rglob("result.h5"))
    assert sorted((r.ranks, r.pc, r.lam, r.converged) for r in records) == [
        (ranks, "two", 2, True) for ranks in (1, 2)
    ]
    assert "of which 2 finished earlier" in cli(*words, cwd=tmp_path).stdout
