"""Hydra's keys for folders mean what they do in plain Hydra, and a sweep is planned cheaply."""

import itertools
from datetime import datetime, timedelta
from pathlib import Path

import hydra
import pytest
from omegaconf import OmegaConf

from stokes_gen._app import compose, sweep
from stokes_gen._app.arguments import parse
from stokes_gen._app.planning import typed_rows
from stokes_gen._app.variations import Variations
from stokes_gen._results.store import read_result


def folders(found):
    return [settings.folder and str(settings.folder) for _, settings in found]


@pytest.mark.parametrize("key", ["hydra.sweep.dir", "folder"])
def test_now_is_one_moment_for_a_whole_sweep(jobs, monkeypatch, key):
    seconds = itertools.count()

    class Hurried(datetime):
        @classmethod
        def now(cls):
            return datetime(2030, 1, 1, 12) + timedelta(seconds=next(seconds))

    for module in (compose, hydra.core.utils):
        monkeypatch.setattr(module, "datetime", Hurried)
    found = jobs(key + "=multi/${now:%H-%M-%S}", "mu=range(1,7)", "method=fast,direct", "-m")
    homes = [Path(task.job.folder).parent for task in sweep.place(found, Path())]
    assert homes == [Path("multi/12-00-00")] * 12


def test_hydras_own_values_can_be_interpolated(jobs, tmp_path):
    assert folders(jobs("folder=${hydra:runtime.cwd}/f")) == [str(tmp_path / "f")]
    assert folders(jobs("hydra.run.dir=out/${hydra.job.name}/${mu}", "mu=3")) == [
        "out/stokes-gen/3"
    ]
    words = "hydra.run.dir=out/${hydra.job.override_dirname}", "rtol=0.1", "method=direct"
    assert folders(jobs(*words)) == ["out/method=direct,rtol=0.1"]
    words = "hydra.sweep.dir=${hydra:runtime.choices.pc}/${hydra:job.num}", "pc=C0_th,C0_2vc", "-m"
    assert folders(jobs(*words)) == ["C0_th/0", "C0_2vc/1"]
    [(_, settings)] = jobs("petsc=-log_view :${hydra:runtime.output_dir}/log", "folder=f")
    assert settings.petsc == ("-log_view", f":{tmp_path}/f/log")


def test_a_users_file_names_the_folders_unless_one_is_typed(jobs, tmp_path):
    places = "hydra: {run: {dir: 'one/${mu}'}, sweep: {dir: many}}"
    (tmp_path / "experiment").mkdir()
    (tmp_path / "experiment/mine.yaml").write_text(places)
    (tmp_path / "mine.yaml").write_text(f"defaults: [config, _self_]\n{places}")
    assert folders(jobs("--config-dir=.", "--config-name=mine", "mu=2")) == ["one/2"]
    words = "--config-dir=.", "+experiment=mine"
    assert folders(jobs(*words, "mu=2,3", "-m")) == ["many"] * 2
    assert folders(jobs(*words, "folder=f")) == ["f"]
    assert folders(jobs(*words, "hydra.run.dir=Düse (2)", "hydra.sweep.dir=b")) == ["Düse (2)"]
    assert folders(jobs("hydra.run.dir=outputs", "-m")) == ["outputs"]


def test_a_launcher_that_changes_the_working_folder_finds_its_jobs(cli, small, tmp_path):
    words = "hydra/launcher=joblib", "hydra.launcher.n_jobs=1", "hydra.job.chdir=true", "folder=f"
    done = cli(*small, *words, cwd=tmp_path)
    assert done.returncode == 0 and "NO RESULT" not in done.stdout, done.stdout + done.stderr
    [path] = tmp_path.rglob("result.h5")
    assert path.parent.parent == tmp_path / "f" and read_result(path).converged
    assert "hydra.job.chdir is not needed" in done.stderr


def test_a_sweep_costs_the_sum_of_its_groups_and_nothing_for_its_values(jobs, monkeypatch):
    calls, usual = [], hydra.compose
    monkeypatch.setattr(hydra, "compose", lambda *a, **k: calls.append(a) or usual(*a, **k))
    words = "pc=C0_th,C0_2vc", "velocity_pc=A1_th,A2_th", "element=P2P1,P3P2", "method=schur"
    assert len(jobs(*words, "tau=1,2", "pc.lam=1,2", "-m")) == 32
    assert len(calls) == 4


@pytest.mark.parametrize(
    "line",
    [
        "+experiment=schur level=tiny,mesh2 pc=C0_th,C1_lambda_2vc pc.inner=th ~rtol ranks=3",
        "--config-name=tied pc=C0_th,C0_2vc mesh=square,cube",
        "pc=C0_th,wide mesh=square,cube",
    ],
)
def test_the_jobs_are_those_that_hydra_would_compose(tmp_path, line):
    files = {
        "tied": "defaults: [config, {optional both: '${pc}_${mesh}'}, _self_]",
        "both/C0_2vc_square": "# @package _global_\nmu: 7",
        "pc/wide": "# @package _global_\npc: {lam: 2}\nmesh: {shape: square}",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / f"{name}.yaml").write_text(text)
    arguments = parse([f"--config-dir={tmp_path}", *line.split()])
    with compose.composer(arguments) as composer:
        vary, rows = Variations(composer), typed_rows(composer, arguments.overrides, True)[0]
        assert len(rows) == 4
        for row in rows:
            ours, whole = vary(row), composer.compose(row)
            assert ours.choices == whole.hydra.runtime.choices
            found, expected = map(OmegaConf.to_container, (ours.config, whole))
            assert found | {"hydra": None} == expected | {"hydra": None}
