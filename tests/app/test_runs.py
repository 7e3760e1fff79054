"""Single runs through the command: their files, their folders and their failures."""

import signal
from xml.etree import ElementTree

import pytest
import yaml
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

from stokes_gen import load_results
from stokes_gen._results.store import read_result

# Runs the command after doing something to one rank first.
PRELUDE = """
import os, resource, sys, time
rank = int(os.environ.get("PMI_RANK") or os.environ.get("OMPI_COMM_WORLD_RANK") or 0)
{}
from stokes_gen.__main__ import main
main()
"""
CAVITY = """
mesh: square.geo
mu: 0.1
boundaries: {default: wall}
force: [y, 0]
time: {end: 1e4, step: 0.01}
"""
SQUARE = 'SetFactory("OpenCASCADE"); Rectangle(1) = {0, 0, 0, 1, 1}; MeshSize{:} = 0.3;\n'


def results(folder):
    return sorted(folder.rglob("result.h5"))


def refusal(done):
    """Return the message of a run that ended with one, and nothing else."""
    assert done.returncode != 0
    [line] = done.stderr.splitlines()
    assert line.startswith("error: ")
    return line


def test_a_run_prints_a_summary_and_writes_its_files(cli, small, tmp_path):
    done = cli(*small[:-1], "mu=1d-2", "pc=C0_th", "repeats=2", cwd=tmp_path)
    assert (done.returncode, done.stderr) == (0, "notice: pc is ignored by method=fast\n")
    [path] = results(tmp_path / "outputs")
    record = read_result(path)
    assert (record.status, record.method, record.mu, record.pc) == ("converged", "fast", 0.01, None)
    assert record.residual < 1e-10
    assert record.errors["velocity_error"] < 0.05
    assert record.tau == pytest.approx(((record.dofs - 44) / 2) ** -0.5, rel=0.05)
    assert record.peak_memory > 2**24
    set_up = {name: seconds for name, seconds in record.phases.items() if name.startswith("set-up")}
    assert {"set-up: numbering", "set-up: velocity_levels", "set-up: mobility"} < set(set_up)
    assert 0 < sum(set_up.values()) < record.setup_seconds
    assert yaml.safe_load(record.config)["mesh"]["size"] == 0.2
    for figure in (f"{record.dofs:,} dofs", f"{record.iterations} iterations", path.parent.name):
        assert figure in done.stdout
    assert {"fields.vtu", "solution.png"} <= {each.name for each in path.parent.iterdir()}
    assert "Removed a net outflow" in (path.parent / "run.log").read_text()

    before = path.read_bytes()
    assert "already holds" in refusal(cli(*small, f"hydra.run.dir={path.parent}"))
    assert path.read_bytes() == before


def test_an_unconverged_solve_fails_on_all_ranks_and_is_marked(app, small, tmp_path):
    done = app(*small, "max_iterations=2", "ranks=2", cwd=tmp_path)
    [path] = results(tmp_path)
    record = read_result(path)
    assert f"residual {record.residual:.2e} after 2 iterations" in refusal(done)
    assert (record.status, record.ranks, done.returncode) == ("unconverged", 2, 1)
    assert "NOT CONVERGED" in done.stdout
    [row] = load_results(tmp_path).itertuples()
    assert (row.converged, row.status, row.residual) == (False, "unconverged", record.residual)


def test_runs_that_start_together_get_folders_of_their_own(start, small, tmp_path):
    runs = [start(*small, f"mu={mu}") for mu in (1, 2)]
    assert [run.wait(240) for run in runs] == [0, 0]
    assert sorted(read_result(path).mu for path in results(tmp_path)) == [1, 2]


def test_folders_of_one_second_differ(tmp_path, monkeypatch):
    from stokes_gen._app.folders import new_folder

    monkeypatch.chdir(tmp_path)
    assert len({new_folder() for _ in range(20)}) == 20


@pytest.mark.parametrize(("words", "number"), [([], 1), (["mu=1,2", "-m"], 2)])
def test_ranks_that_start_apart_share_one_folder_and_log(mpirun, small, tmp_path, words, number):
    late = PRELUDE.format("time.sleep(2 * rank)")
    done = mpirun(2, "-c", late, *small, *words, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert len(list(tmp_path.glob("outputs/*/*"))) == 1
    assert [read_result(path).ranks for path in results(tmp_path)] == [2] * number
    assert done.stdout.count("Solving for") == number
    for path in results(tmp_path):
        assert (path.parent / "run.log").read_text().count("Solving for") == 1


def test_an_error_on_one_rank_ends_all_with_one_message(mpirun, small, tmp_path):
    fault = """
import stokes_gen._app.worker, stokes_gen._solver.interface
stokes_gen._app.worker._PATIENCE_SECONDS = 0.5
def fail(*args, **options):
    raise MemoryError
if rank == 1:
    stokes_gen._solver.interface.StokesSolver.solve = fail
"""
    done = mpirun(2, "-c", PRELUDE.format(fault), *small, cwd=tmp_path)
    assert refusal(done).startswith("error: rank 1: out of memory")
    [path] = results(tmp_path)
    assert read_result(path).status == "failed"


def test_an_unreadable_mesh_is_refused_once_and_leaves_no_folder(app, tmp_path):
    (tmp_path / "bad.msh").write_text("no mesh")
    done = app("mesh.file=bad.msh", "ranks=2", cwd=tmp_path)
    assert "bad.msh" in refusal(done)
    assert done.returncode == 2
    assert not list(tmp_path.glob("outputs/*/*"))


def test_a_folder_that_cannot_be_written_is_found_before_the_solve(app, tmp_path):
    (tmp_path / "outputs").touch()  # Permissions would not stop a test that runs as root.
    done = app(cwd=tmp_path)
    assert f"cannot write {tmp_path / 'outputs'}" in refusal(done)
    assert "Solving" not in done.stdout


def test_a_disk_that_fills_leaves_no_broken_file(mpirun, small, tmp_path):
    # The limit on a file's size comes into force once all compilation is done.
    full = """
import mesh_gen, stokes_gen._results.fields.paraview as paraview
write = paraview.write_fields
def write_to_a_full_disk(*args):
    resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))
    write(*args)
paraview.write_fields = write_to_a_full_disk
"""
    done = mpirun(1, "-c", PRELUDE.format(full), *small, "folder=run", cwd=tmp_path)
    assert done.returncode == 1
    assert "error: cannot write run/result.h5" in done.stderr
    assert "Traceback" not in done.stderr
    assert not [path for path in (tmp_path / "run").iterdir() if path.suffix in (".h5", ".vtu")]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("mesh.refine=12", "e+11 dofs would need about"),
        ("ranks=100000", "100,000 ranks would need about"),
        ("memory_limit=0.01", "memory_limit is 10 MiB"),
    ],
)
def test_a_job_that_cannot_fit_is_refused_with_the_estimate(cli, words, cause):
    message = refusal(cli(words, timeout=120))
    assert cause in message
    assert "memory_limit=inf" in message


def test_memory_limit_lifts_the_check(jobs):
    from stokes_gen._app import memory
    from stokes_gen._common.errors import InputError

    (_, usual), (_, lifted) = jobs("mesh.refine=12", "memory_limit=null,inf", "-m")
    with pytest.raises(InputError):
        memory.check_before_start(usual)
    memory.check_before_start(lifted)


def test_a_signal_reaches_the_ranks_and_restart_needs_only_the_folder(
    app, start, wait_for, tmp_path
):
    (tmp_path / "flow.yaml").write_text(CAVITY)
    (tmp_path / "square.geo").write_text(SQUARE)
    run = start("case=flow.yaml", "mu=0.2", "ranks=2", "folder=first", "output.picture=false")
    wait_for(lambda: run.poll() is not None or list(tmp_path.glob("first/checkpoint.*")))
    run.send_signal(signal.SIGTERM)
    assert "stopped by SIGTERM" in run.communicate(timeout=120)[1]
    assert run.returncode == 128 + signal.SIGTERM
    first = read_result(tmp_path / "first")
    assert first.status == "interrupted"

    (tmp_path / "flow.yaml").unlink()
    end = 0.01 * (first.steps + 2)
    words = "restart=first/checkpoint.npz", f"time.end={end}", "folder=second"
    done = app(*words, "output.picture=false", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    second = read_result(tmp_path / "second")
    assert (second.mu, second.steps) == (0.2, 2)
    assert f"{first.steps + 2} steps" in done.stdout
    assert second.history.time[-1] == pytest.approx(end)

    *_, frame = ElementTree.parse(tmp_path / "second/fields.pvd").iter("DataSet")
    reader = vtkXMLUnstructuredGridReader()
    reader.SetFileName(str(tmp_path / "second" / frame.get("file")))
    reader.Update()
    arrays = reader.GetOutput().GetPointData()
    assert float(frame.get("timestep")) == pytest.approx(end)
    assert arrays.GetArray("velocity").GetMaxNorm() > 0 < arrays.GetArray("pressure").GetMaxNorm()


def test_ranks_that_do_not_see_each_other_are_refused(cli):
    assert "each sees only itself" in refusal(cli(env={"SLURM_STEP_NUM_TASKS": "2"}))


@pytest.mark.parametrize(
    "script",
    [
        "Box(1) = {0, 0, 0, 1, 1, 1}; Mesh.MeshSizeMax = 1e-3;",
        'Disk(1) = {0, 0, 0, 1}; Field[1] = MathEval; Field[1].F = "1e-5*(2 + x)";\n'
        "Background Field = 1; Mesh 2;",
    ],
)
def test_a_script_that_asks_for_too_many_cells_is_refused(cli, tmp_path, script):
    (tmp_path / "fine.geo").write_text(f'SetFactory("OpenCASCADE");\n{script}\n')
    done = cli("mesh.file=fine.geo", cwd=tmp_path, timeout=90)
    assert done.returncode == 2
    assert "would need about" in done.stderr
