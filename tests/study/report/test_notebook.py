"""The docs' notebook, executed by a real kernel."""

from dataclasses import replace
from pathlib import Path

import nbformat
from nbclient import NotebookClient

NOTEBOOK = Path(__file__).parents[3] / "docs/study.ipynb"


def execute(folder, tmp_path, monkeypatch, last_cell):
    """Return the notebook's outputs, with one more cell that checks its variables."""
    monkeypatch.delenv("STOKES_GEN_RESULTS", raising=False)
    if folder:
        monkeypatch.setenv("STOKES_GEN_RESULTS", str(folder))
    # The kernel must be this Python's own, whatever kernels and backend the user has chosen.
    for name in ("IPYTHONDIR", "JUPYTER_DATA_DIR"):
        monkeypatch.setenv(name, str(tmp_path / ".jupyter"))
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(NOTEBOOK, as_version=4)
    check = f"import sys\nassert 'dolfinx' not in sys.modules\n{last_cell}"
    notebook.cells.append(nbformat.v4.new_code_cell(check))
    NotebookClient(notebook, timeout=240, startup_timeout=240).execute()
    return [output for cell in notebook.cells for output in cell.get("outputs", [])]


def pictures(outputs):
    return sum("image/png" in output.get("data", {}) for output in outputs)


def test_it_draws_the_whole_study(study, study_folder, tmp_path, monkeypatch):
    outputs = execute(study_folder, tmp_path, monkeypatch, f"assert len(done) == {len(study)}")
    assert pictures(outputs) == 5


def test_it_leaves_out_what_is_missing_or_unconverged(study, store, tmp_path, monkeypatch):
    store(tmp_path, [study[0], replace(study[-1], status="unconverged", message="stalled")])
    outputs = execute(tmp_path, tmp_path, monkeypatch, "assert len(done) == 1")
    assert pictures(outputs) == 1
    assert "stalled" in str(outputs)


def test_it_opens_with_the_kept_study(tmp_path, monkeypatch):
    monkeypatch.chdir(NOTEBOOK.parent)
    assert pictures(execute(None, tmp_path, monkeypatch, "assert len(done) > 50")) == 5


def test_it_draws_a_user_s_solvers_and_keeps_all_variants_apart(
    study, store, tmp_path, monkeypatch
):
    plain = next(each for each in study if each.method == "coupled")
    variants = [
        *(replace(plain, pc="ilu", arguments={"pc.fill": k, "code": "c0de"}) for k in (0, 1)),
        replace(plain, pc="ilu", arguments={"pc.fill": 0, "code": "ed17"}),
        replace(plain, pc="petsc_lu", arguments={"petsc": "-fieldsplit_p_pc_type lu"}),
        *(replace(plain, pc="C0_lambda_2vc", config=f"velocity_solve: {k}") for k in ("amg", "cg")),
    ]
    store(tmp_path, variants)
    execute(tmp_path, tmp_path, monkeypatch, "assert stokes[best | ~shipped].solver.nunique() == 6")
