import re
from pathlib import Path

import pytest

import mesh_gen
from stokes_gen._flow.case import read_case
from stokes_gen._flow.simulation import SolverOptions
from stokes_gen._flow.unsteady import UnsteadyFlow

DOCS = Path(__file__).parents[2] / "docs"


def block(page, language, after=""):
    text = (DOCS / page).read_text(encoding="utf-8")
    return re.search(rf"{after}.*?```{language}\n(.*?)```", text, re.DOTALL)[1]


@pytest.mark.parametrize("page", ["flows.md", "stability.md"])
def test_the_script_in_the_manual_prints_what_the_manual_says(capsys, page):
    exec(block(page, "python"), {})
    assert capsys.readouterr().out == block(page, "text", after="```python")


def test_the_files_of_the_tutorial_start_a_wake(tmp_path):
    (tmp_path / "wake.geo").write_text(block("flow-tutorial.md", "c"))
    (tmp_path / "wake.yaml").write_text(block("flow-tutorial.md", "yaml"))
    case = read_case(tmp_path / "wake.yaml", {"time.end": 0.02, "time.step": 0.005})
    flow = UnsteadyFlow(case, mesh_gen.read(case.mesh.file), SolverOptions())
    flow.start()
    flow.finish()
    drag, lift = flow.measurements.columns()["forces/cylinder"][-1]
    assert drag > 0.5
    assert abs(lift) > 0.1
