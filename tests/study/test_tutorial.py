"""The tutorial of docs/workbench.md, followed word for word in an empty folder."""

import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from stokes_gen import load_results
from stokes_gen._results.load import find_runs

PAGE = (Path(__file__).parents[2] / "docs/workbench.md").read_text()


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tutorial")
    for name, text in re.findall(r"Save \w+ as\s`(.+?)`:\s+```\w+\n(.*?)```", PAGE, re.DOTALL):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    for line in re.search(r"```sh\n(.*?)```", PAGE, re.DOTALL)[1].splitlines():
        program, *words = shlex.split(line)
        command = [Path(sys.executable).with_name(program), *words]
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=400)
        assert done.returncode == 0, done.stderr
    return folder


def test_every_solver_has_its_row_and_more_fill_saves_iterations(folder):
    runs = load_results(folder / "runs")
    assert len(runs) == 15 and runs.converged.all()
    finest = runs[(runs.dofs == runs.dofs.max()) & (runs.label == "ILU")]
    iterations = finest.set_index("velocity_pc.fill").iterations
    assert iterations[0] > iterations[1] >= iterations[2]
    table = pd.read_csv(folder / "runs/report/tables/fill.csv")
    assert len(table) == 15 and table.solver.nunique() == 5
    ratios = table.filter(like="Time over that of the paper's best")
    assert ratios.shape[1] == 2 and ratios.notna().all(axis=None)


def test_the_errors_fall_at_the_element_s_rates(folder):
    rates = pd.read_csv(folder / "runs/report/tables/rates.csv").filter(like="rate").dropna()
    assert len(rates) == 10
    assert (rates >= [2.8, 1.8, 1.8, 1.8]).all(axis=None) and (rates < 4.2).all(axis=None)


def test_the_blocks_add_up_to_the_solve(folder):
    # The coarser meshes' solves take a few milliseconds, of which the system may take one away.
    records = sorted(find_runs(folder / "runs")[0].values(), key=lambda record: record.dofs)
    for record in records[-5:]:
        share = sum(block.seconds for block in record.blocks.values()) / record.solve_seconds
        assert 0.95 < share <= 1, record.label


def test_the_page_names_files_that_are_there(folder):
    report = folder / "runs/report"
    for figure, table in re.findall(r"\? \| `(\w+)` \| `(\w+)` \|", PAGE):
        assert (report / f"figures/{figure}_1.svg").is_file()
        assert (report / f"tables/{table}.tex").is_file()
    figure, table = re.findall(r"\{(runs/.+?)\}", (folder / "paper.tex").read_text())
    assert (folder / figure).read_bytes().startswith(b"%PDF")
    assert r"\begin{tabular}" in (folder / table).read_text()
    if shutil.which("pdflatex"):
        command = ["pdflatex", "-halt-on-error", "paper.tex"]
        subprocess.run(command, cwd=folder, check=True, capture_output=True, timeout=120)
