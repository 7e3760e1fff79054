"""The component problems, the experiment files, and the docs' own preconditioner."""

import re
import shlex
from pathlib import Path

import pytest
from omegaconf import OmegaConf

import mesh_gen
from stokes_gen import load_results
from stokes_gen._common.conf_folder import CONF
from stokes_gen._solver.published import choice
from stokes_gen._study.components import ComponentOptions, run_component
from stokes_gen._study.report.page import write_report

EXPERIMENTS = sorted(file.stem for file in (CONF / "experiment").glob("*.yaml"))


@pytest.fixture(scope="module")
def meshes():
    return [mesh_gen.square(size=0.15, refine=refine).mesh for refine in (0, 1)]


@pytest.mark.parametrize("problem", ["velocity", "velocity_nonsolenoidal"])
def test_velocity_problems_converge_at_third_order(meshes, problem):
    coarse, fine = (
        run_component(
            problem, mesh, ComponentOptions(wave_number=3, method_options={"velocity_pc": "A3_th"})
        )
        for mesh in meshes
    )
    assert coarse.errors["velocity_error"] / fine.errors["velocity_error"] == pytest.approx(8, 0.15)
    # Ã3 ≤ A_λ ≤ (2 + λ) Ã3 bounds CG by 18 steps in the energy norm; one more for its own norm.
    assert fine.converged
    assert fine.iterations <= 19
    assert (fine.lam, fine.pc, fine.velocity_pc) == (1, None, "A3_th")


@pytest.mark.parametrize("problem", ["pressure_consistent", "pressure_lumped"])
@pytest.mark.parametrize("pc", ["C0_th", "C0_2vc"])
def test_pressure_problems_recover_the_nodal_pressure(meshes, problem, pc):
    record = run_component(
        problem, meshes[0], ComponentOptions(wave_number=3, method_options={"pc": pc}, repeats=2)
    )
    assert record.converged
    assert 0 < record.errors["pressure_l1_error"] < 1e-8
    assert record.dofs == meshes[0].topology.index_map(0).size_global
    two_cycles_each = record.inner_iterations["pressure_laplacian"] == 2 * (record.iterations + 1)
    assert two_cycles_each == (pc == "C0_2vc")


def test_an_unconverged_component_says_so(meshes):
    record = run_component("velocity", meshes[0], ComponentOptions(max_iterations=2))
    assert record.status == "unconverged"
    assert "max_iterations=2" in record.message


def test_a_stopped_solve_is_unconverged_in_every_table(app, tmp_path):
    """FEniCS/dolfinx#3771: a solve that had stopped short passed for a solution."""
    small = ["mesh.size=0.2", "mesh.refine=0", "output.picture=false", "output.fields=false"]
    done = app("method=schur", "max_iterations=2", *small, cwd=tmp_path)
    assert done.returncode == 1
    assert "residual" in done.stdout + done.stderr
    report = write_report(tmp_path / "outputs")
    assert {claim.verdict for claim in report.claims} == {"not tested"}
    tables = report.page.with_name("tables")
    for kind in ("csv", "md", "tex"):
        for name, cells in {"best": 2, "schur": 2, "runs": 1, "unfinished": 1}.items():
            assert (tables / f"{name}.{kind}").read_text("utf-8").count("unconverged") == cells
    assert not (tables / "literature.csv").read_text("utf-8").count("these runs")


def test_the_whole_study_composes(app):
    words = "+experiment=glob(*)", "scale=paper", "level=mesh5", "hydra/launcher=slurm"
    done = app(*words, "dry_run=true")
    assert done.returncode == 0, done.stderr
    assert len(EXPERIMENTS) == 11
    assert "161 jobs" in done.stdout + done.stderr
    # Each asks for 512 ranks, as 16 nodes of 32, and for five minutes more than its limit.
    assert len(re.findall(r"iB +512 +16 +32 +125  ", done.stdout)) == 161


def test_a_changed_preconditioner_is_marked_as_a_variant():
    shipped = {"name": "C0_th", **OmegaConf.load(CONF / "pc/C0_th.yaml")}
    assert choice.resolve("pc", shipped).notices == ()
    assert choice.resolve("pc", shipped | {"inner": "2vc"}).notices[0].startswith("variant:")


def test_the_docs_add_a_preconditioner(cli, app, tmp_path):
    def blocks(page, heading):
        text = (Path(__file__).parents[2] / "docs" / page).read_text()
        return re.findall(r"```\w+\n(.*?)```", text.partition(heading)[2], re.S)

    module, settings, command = blocks("architecture.md", "## Add a preconditioner")
    [experiment] = blocks("study.md", "## Adding an experiment")
    files = {
        "my_pc.py": module,
        "my_conf/pc/assembled.yaml": settings,
        "my_conf/experiment/mine.yaml": experiment,
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)

    small = ["mesh.size=0.1", "wave_number=3", "output.picture=false", "output.fields=false"]
    done = cli(*shlex.split(command)[1:], *small, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    runs = load_results(tmp_path / "outputs").set_index("pc")
    assert runs.converged.all()
    errors = runs.pressure_error
    assert errors["assembled"] == pytest.approx(errors["C0_lambda_2vc"], rel=1e-4)

    listed = app("--config-dir", "my_conf", "+experiment=mine", "dry_run=true", cwd=tmp_path)
    assert "12 jobs" in listed.stdout + listed.stderr
