"""Sweeps: the matrix, failures on the way, resuming, and submission to a queue."""

import os
import re
import signal
from dataclasses import replace
from pathlib import Path

import h5py
import pytest

from stokes_gen._app import identity, planning, sweep
from stokes_gen._app.arguments import parse
from stokes_gen._app.compose import composer
from stokes_gen._app.matrix import expand_matrix
from stokes_gen._app.settings import read_settings
from stokes_gen._app.slurm import Queue
from stokes_gen._common.errors import InputError
from stokes_gen._results.store import read_result, write_result

EXPERIMENT = """# @package _global_
matrix:
  wave_number: pi
  mesh.refine: 0
  cases:
    - {mesh.size: 0.2, max_iterations: 2}
    - {mesh.size: 0.2, time_limit: 0.01}
    - {mesh.size: 1e-6}
    - {mesh.size: 0.2, mu: 2}
"""


FACET_TAGS = """<Xdmf><Grid><Topology TopologyType="Polyline"/>
<Attribute><DataItem>tags.h5:/values</DataItem></Attribute></Grid></Xdmf>"""


def stamps(folder):
    return {path: path.stat().st_mtime_ns for path in folder.rglob("result.h5")}


def test_a_matrix_is_a_product_of_values_and_alternatives():
    pairs = [{"pc": "x", "lam": [0, 1]}, {"pc": "y", "method": "coupled"}]
    assert expand_matrix({"method": "schur", "pairs": pairs, "mu": [1]}) == [
        {"method": "schur", "pc": "x", "lam": 0, "mu": 1},
        {"method": "schur", "pc": "x", "lam": 1, "mu": 1},
        {"method": "coupled", "pc": "y", "mu": 1},
    ]


def test_the_command_line_replaces_an_axis_of_the_matrix(jobs):
    whole = sweep.place(jobs("+experiment=schur"), Path())
    part = sweep.place(jobs("experiment=schur", "mu=1d0"), Path())
    assert len(whole) == 3 * len(part)
    assert not any(task.settings.fields or task.settings.notices for task in whole)
    # The same job has the same digest, so that either sweep finds the other's results.
    assert {task.job.folder[-10:] for task in part} == {
        task.job.folder[-10:] for task in whole if task.settings.mu == 1
    }


def test_a_changed_mesh_file_is_another_job(jobs, tmp_path):
    folders = set()
    for content in ("one", "two", "one"):
        (tmp_path / "a.msh").write_text(content)
        identity._mesh_digest.cache_clear()
        [task] = sweep.place(jobs("mesh.file=a.msh"), Path())
        folders.add(task.job.folder)
    assert len(folders) == 2


@pytest.mark.parametrize(
    ("files", "words"),
    [
        ({"a.geo": 'Include "b/b.geo";', "b/b.geo": 'Merge "c.step";', "b/c.step": ""}, []),
        ({"a.xdmf": "<DataItem>\n  my data.h5:/x</DataItem>", "my data.h5": ""}, []),
        ({"a.xdmf": "", "tags.xdmf": ""}, ["mesh.tags=tags.xdmf"]),
        ({"a.xdmf": "", "beside.xdmf": FACET_TAGS, "tags.h5": ""}, []),
    ],
)
def test_so_is_a_changed_file_that_the_mesh_draws_on(jobs, tmp_path, files, words):
    (tmp_path / "b").mkdir()
    folders = []
    for change in ("", "", "changed"):
        for name, text in files.items():
            (tmp_path / name).write_text(text)
        (tmp_path / name).write_text(change)
        identity._mesh_digest.cache_clear()
        [task] = sweep.place(jobs(f"mesh.file={next(iter(files))}", *words), Path())
        folders.append(task.job.folder)
    assert folders[0] == folders[1] != folders[2]


def test_a_result_from_other_code_is_reused_with_a_notice(cli, small, tmp_path):
    code = "from stokes_gen._solver.published.schur import lumped\n"
    (tmp_path / "my_pc.py").write_text(code)
    words = [*small, "method=schur", "pc._target_=my_pc.lumped", "folder=runs", "-m"]
    assert cli(*words, cwd=tmp_path).returncode == 0
    assert "code" not in cli(*words, cwd=tmp_path).stderr
    [path] = tmp_path.glob("runs/*/result.h5")
    write_result(path.parent, replace(read_result(path), versions={"source": "of a release"}))
    done = cli(*words, cwd=tmp_path)
    assert "1 result, such as runs/" in done.stderr and "other code" in done.stderr
    assert "of which 1 finished earlier" in done.stdout

    (tmp_path / "my_pc.py").write_text(code + "EDITED = True")
    done = cli(*words, cwd=tmp_path)
    assert "your code has changed, so 1 job will run again" in done.stderr
    assert len(list(tmp_path.glob("runs/*/result.h5"))) == 2


def test_a_sweep_records_every_outcome_and_repeats_only_what_may_do_better(app, tmp_path):
    (tmp_path / "mine/experiment").mkdir(parents=True)
    (tmp_path / "mine/experiment/trial.yaml").write_text(EXPERIMENT)
    words = ["--config-dir=mine", "+experiment=trial"]
    done = app(*words, cwd=tmp_path)
    assert (done.returncode, done.stderr) == (1, "")
    assert "1 unconverged, 1 timed out, 1 failed, 1 converged" in done.stdout
    first = stamps(tmp_path / "outputs/study-quick/trial")
    paths = {read_result(path).status: path for path in first}
    assert "would need about" in read_result(paths["failed"]).message
    assert {(read_result(p).experiment, read_result(p).method) for p in first} == {
        ("trial", "fast")
    }

    # As a notebook would, with HDF5's lock: on a result that is read, and on one that is replaced.
    with h5py.File(paths["converged"]), h5py.File(paths["timeout"], "r+"):
        done = app(*words, "time_limit=200", cwd=tmp_path)
    assert "of which 2 finished earlier" in done.stdout
    again = stamps(tmp_path)
    assert {status for status, path in paths.items() if again[path] != first[path]} == {
        "timeout",
        "failed",
    }
    assert read_result(paths["timeout"]).converged


def test_a_killed_sweep_resumes_without_repeating_a_run(app, start, wait_for, small, tmp_path):
    words = [*small, "ranks=1,2,3", "folder=runs", "-m"]
    run = start(*words)
    wait_for(lambda: run.poll() is not None or len(list(tmp_path.glob("runs/*/run.log"))) == 2)
    os.kill(run.pid, signal.SIGKILL)
    run.communicate(timeout=120)  # The pipes close only when the ranks have died too.
    before = stamps(tmp_path)
    assert 1 <= len(before) < 3
    for folder in tmp_path.glob("runs/*"):
        if folder / "result.h5" not in before:
            (folder / ".result.h5.1.partial").write_text("cut short")

    done = app(*words, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert not list(tmp_path.rglob("*.partial"))
    after = stamps(tmp_path)
    assert before.items() <= after.items()
    records = sorted(map(read_result, after), key=lambda record: record.ranks)
    assert [record.ranks for record in records] == [1, 2, 3]
    for record in records[1:]:
        assert record.errors == pytest.approx(records[0].errors, rel=1e-6)


def test_a_job_that_could_not_write_its_fields_keeps_its_result_and_runs_again(
    app, small, tmp_path, jobs
):
    words = [*small, "folder=runs", "-m"]
    [task] = sweep.place(jobs(*words), Path())
    fields = tmp_path / task.job.folder / "fields.vtu"
    fields.mkdir(parents=True)
    done = app(*words, cwd=tmp_path)
    assert done.returncode == 1
    assert done.stderr == f"error: cannot write {task.job.folder}/fields.vtu: Is a directory\n"
    assert read_result(fields.parent).converged

    fields.rmdir()
    assert app(*words, cwd=tmp_path).returncode == 0
    assert fields.is_file()


def test_a_sweep_names_a_damaged_result_and_leaves_it(jobs):
    planned = jobs("mu=1,2", "-m")
    path = Path(sweep.place(planned, Path())[1].job.folder, "result.h5")
    path.parent.mkdir()
    path.write_text("damaged")
    with pytest.raises(InputError, match=f"{path} is damaged.*Remove it"):
        sweep.place(planned, Path())
    assert path.read_text() == "damaged"


def test_a_dry_run_lists_the_jobs_and_writes_nothing(app, tmp_path):
    done = app("method=fast,direct", "mesh.refine=2,6", "dry_run=true", "-m", cwd=tmp_path)
    rows = re.findall(r"^ *([\d,]+) +[\d,.]+ [MG]iB +1  method=(\w+)", done.stdout, re.MULTILINE)
    assert [method for _, method in rows] == ["fast", "fast", "direct", "direct"]
    # The paper's meshes 1 and 5.
    dofs = [int(number.replace(",", "")) for number, _ in rows[:2]]
    assert dofs == pytest.approx([268_003, 68e6], rel=0.05)
    assert not list(tmp_path.iterdir())


def test_the_paper_scale_asks_slurm_for_the_published_ranks():
    # Each choice from a group costs a composition. test_study.py has them all, on one mesh.
    fixed = ["solver=method1", "method=schur", "pc=C0_th", "velocity_pc=A3_2vc", "mu=1"]
    arguments = parse(["+experiment=glob(*)", "scale=paper", "hydra/launcher=slurm", *fixed])
    with composer(arguments) as hydra:
        plan = planning.plan(hydra, arguments.overrides, arguments.multirun)
        queue = Queue(hydra, plan.launcher)
    asked = {}
    for job in plan.jobs:
        settings = read_settings(job)
        request = queue.request(settings)
        mesh = settings.mesh.refine - (settings.element == "P2P1")
        assert request["nodes"] * request["tasks_per_node"] == 2 * 4 ** (mesh - 1)
        assert request["timeout_min"] > settings.time_limit / 60
        asked.setdefault(job.experiment, set()).add((request["nodes"], request["tasks_per_node"]))
    assert list(asked.values()) == 11 * [{(1, 2), (1, 8), (1, 32), (4, 32), (16, 32)}]


@pytest.mark.parametrize(
    ("word", "message"),
    [("folder=50%j", "misread '%'"), ("folder=it's", "misread"), ("ranks=67", "ranks=66 does")],
)
def test_what_slurm_would_get_wrong_is_refused(word, message):
    arguments = parse([word, "hydra/launcher=slurm"])
    with composer(arguments) as hydra, pytest.raises(InputError, match=message):
        plan = planning.plan(hydra, arguments.overrides, arguments.multirun)
        Queue(hydra, plan.launcher).check([(job, read_settings(job)) for job in plan.jobs])


def test_the_batch_script_has_the_jobs_size_and_the_folder_as_text(cli, tmp_path):
    # This sbatch keeps the script, runs it with an srun that notes its words, and then refuses.
    tools = {
        "sbatch": 'cp "$1" script; bash "$1"; echo "no such partition" >&2; exit 1',
        "srun": 'printf "%s\\n" "$@" >words',
    }
    for name, text in tools.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{text}\n")
        (tmp_path / name).chmod(0o755)
    folder = "a b; touch hit $(touch hit) `touch hit`"
    words = ["hydra/launcher=slurm", "hydra.launcher.tasks_per_node=48", "ranks=128"]
    path = {"PATH": f"{tmp_path}{os.pathsep}{os.environ['PATH']}"}
    done = cli(*words, "time_limit=600", f"folder={folder}", cwd=tmp_path, env=path)
    lines = (tmp_path / "script").read_text().splitlines()
    assert {f"#SBATCH --{x}" for x in ("nodes=4", "ntasks-per-node=32", "time=15")} <= set(lines)
    assert (tmp_path / "words").read_text().splitlines()[-1] == f"{tmp_path / folder}/.submitit/%j"
    assert not (tmp_path / "hit").exists()
    [result] = stamps(tmp_path)
    assert done.returncode == 1
    assert "no such partition" in read_result(result).message


def test_submitits_local_executor_runs_a_sweep(cli, small, tmp_path):
    done = cli(*small, "ranks=1,2", "hydra/launcher=submitit_local", "-m", cwd=tmp_path)
    assert done.returncode == 0, done.stdout + done.stderr
    records = [read_result(path) for path in stamps(tmp_path)]
    assert sorted((record.ranks, record.converged) for record in records) == [(1, True), (2, True)]
