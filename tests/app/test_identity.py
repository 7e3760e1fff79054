"""A run is identified by all that changes its numbers, and by nothing else."""

from pathlib import Path

import pytest

from stokes_gen import InputError, load_results
from stokes_gen._app import identity, records, sweep, variants
from stokes_gen._results.store import write_result

ILU = """
from petsc4py import PETSc
from helpers.names import KIND

def ilu(blocks, fill):
    pc = PETSc.PC().create(blocks.A.comm)
    pc.setOperators(blocks.A)
    pc.setType(KIND)
    pc.setFactorLevels(fill)
    pc.setUp()
    return pc.apply

def misspelt(blocks, fill):
    def apply(r, z):
        r.cpy(z)
    return apply
"""
OWN = ["--config-dir=mine", "method=coupled", "velocity_pc=ilu"]


@pytest.fixture
def own(tmp_path):
    """A user's preconditioner, which imports a module of theirs that imports another."""
    files = {
        "mine/velocity_pc/ilu.yaml": "_target_: my_ilu.ilu\nfill: 0\n",
        "my_ilu.py": ILU,
        "helpers/names.py": "from .kinds import KIND",
        "helpers/kinds.py": "KIND = 'ilu'",
        "unrelated.py": "",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)


@pytest.fixture
def name(jobs):
    return lambda line: identity.digest(*jobs(*line.split("|"))[0])


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("method=fast", "label=mine|pc=C0_th|velocity_solve=cg|lam=3|nodes=equispaced"),
        ("method=schur", "method=schur|laplacian=projected|lam=0|petsc=-log_view -ksp_view"),
        ("petsc=-a 1 -b 2", "petsc=-B 2 -ksp_monitor_true_residual -a 0 -a 1"),
        ("problem=pressure_lumped", "problem=pressure_lumped|mu=3|velocity_pc=A1_th|method=schur"),
        (
            "exact={velocity:[y,x],pressure:0}",
            "exact.velocity=[y,x]|exact.pressure=0|wave_number=2",
        ),
    ],
)
def test_what_changes_no_number_makes_no_other_job(name, first, second):
    assert name(first) == name(second)


def test_all_else_does(name):
    lines = ["mu=1", "mu=2", "tau=1", "repeats=2", "velocity_solve=cg", "velocity_pc.threshold=0.3"]
    lines += ["petsc=-ksp_type fgmres", "coarsening=scalar", "lam=2", "wave_number=2"]
    lines += [f"exact.velocity=[y,x]|exact.pressure={each}" for each in "xy"]
    assert len({name(f"method=coupled|{line}") for line in lines}) == len(lines)


def test_a_folder_of_an_earlier_release_resumes(jobs, tmp_path):
    for words, former in {"method=fast": "14b00769d9", "method=schur": "a400cb2841"}.items():
        (tmp_path / f"run_{former}").mkdir()
        [task] = sweep.place(jobs(words, "label=new"), Path())
        assert task.job.folder == f"run_{former}"


def test_edited_code_runs_again_beside_its_earlier_result_with_a_notice(jobs, own, tmp_path):
    def task():
        return sweep.place(jobs(*OWN), Path())[0]

    first = task()
    write_result(first.job.folder, records.failure(first.job, first.settings, "unconverged", ""))
    (tmp_path / "my_ilu.py").write_text(ILU + "# a comment")
    (tmp_path / "unrelated.py").write_text("x = 1")
    assert task().earlier and not list(identity.notices([task()]))
    (tmp_path / "helpers/kinds.py").write_text("KIND = 'icc'")
    assert not task().earlier and task().job.folder != first.job.folder
    assert variants.code(task().settings) != records.stored(first.job.folder).arguments["code"]
    [notice] = identity.notices([task()])
    assert "your code has changed" in notice and first.job.folder in notice


def test_each_value_of_an_argument_has_its_row_and_its_column(cli, own, small, tmp_path):
    done = cli(*OWN, *small, "velocity_pc.fill=0,3", "-m", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    table = load_results(tmp_path).sort_values("velocity_pc.fill")
    assert list(table["velocity_pc.fill"]) == [0, 3] and table.code.nunique() == 1
    assert table.iterations.iloc[0] > table.iterations.iloc[1]


def test_so_has_the_usual_value_of_a_shipped_preconditioner(jobs, store, tmp_path):
    planned = jobs("method=schur", "velocity_pc.threshold=0.1,0.25,0.7", "-m")
    found = [records.failure(*each, "failed", "") for each in planned]
    assert [bool(record.arguments) for record in found] == [False, True, True]
    assert list(load_results(store(tmp_path, found))["velocity_pc.threshold"]) == [0.1, 0.25, 0.7]


def test_a_mistake_in_an_own_function_is_named_with_its_line(cli, own, small, tmp_path):
    done = cli(*OWN, *small, "velocity_pc._target_=my_ilu.misspelt", cwd=tmp_path)
    [line] = done.stderr.splitlines()
    assert done.returncode == 1 and line.startswith("error: AttributeError: ")
    assert line.endswith("my_ilu.py, line 15: r.cpy(z))")


def test_the_record_says_what_ran_in_place_of_the_blocks_solvers(app, small, tmp_path):
    options = "-fieldsplit_u_pc_type lu -fieldsplit_p_pc_type none"
    assert app(*small, "method=coupled", f"petsc={options}", cwd=tmp_path).returncode == 0
    [run] = load_results(tmp_path).to_dict("records")
    assert (run["pc"], run["velocity_pc"], run["amg"]) == ("petsc_none", "petsc_lu", "none")
    assert run["petsc"] == "-fieldsplit_p_pc_type none -fieldsplit_u_pc_type lu"


def test_views_and_unread_options_make_no_other_solver_and_reach_the_log(cli, small, tmp_path):
    words = ["method=coupled", "petsc=-log_view -ksp_view -ksp_tipe cg", "folder=run"]
    done = cli(*small, *words, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert records.stored(tmp_path / "run").arguments == {}
    assert "nothing read these PETSc options: -ksp_tipe. method=petsc" in done.stderr
    for text in (done.stdout, (tmp_path / "run/run.log").read_text()):
        assert text.count("Summary of Stages") == 1 and "KSP Object: (fieldsplit_p_)" in text
        stage = text.partition(": factorisation\n")[2].partition("--- Event Stage")[0]
        assert "\nvelocity_pc " in stage and "\nMatMult " in stage


def test_stock_solvers_run_on_ranks_and_in_a_flow(app_on_ranks, small, tmp_path):
    minres = "-ksp_type minres -pc_fieldsplit_type additive -pc_type fieldsplit"
    minres += " -fieldsplit_p_pc_type jacobi -fieldsplit_u_pc_type gamg"
    lu = ["method=petsc", "petsc=-pc_type lu"]
    flow = ["case=cavity", "equations=stokes", "mesh.refine=0", "output.picture=false"]
    lines = [*small, *lu], [*small, "method=petsc", f"petsc={minres}"], [*flow, *lu]
    app_on_ranks(2, *([*line, f"folder={k}"] for k, line in enumerate(lines)), cwd=tmp_path)
    table = load_results(tmp_path)
    assert table.converged.all() and list(table.amg) == ["none", "gamg", "none"]
    assert table.velocity_error[1] == pytest.approx(table.velocity_error[0], rel=1e-3)
    assert table.petsc[1].startswith("-fieldsplit_p_pc_type jacobi -fieldsplit_u_pc_type gamg -ksp")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["exact.velocity=[y,x]"], "exact.pressure: this key needs a value"),
        (["exact.velocity=[y*t,x]", "exact.pressure=0"], "cannot depend on t"),
        (["exact.speed=1"], "exact.speed: unknown key"),
    ],
)
def test_a_bad_exact_solution_is_refused_before_the_run(jobs, words, message):
    with pytest.raises(InputError, match=message):
        jobs(*words)
