"""Examples of the manual that no other test runs, and its list of public names."""

import re
from pathlib import Path

import pytest

import mesh_gen
import stokes_gen

ROOT = Path(__file__).parents[1]


def blocks(page):
    return re.findall(r"```python\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)


def test_the_reference_has_exactly_the_public_names():
    listed = re.findall(r"auto\w+:: ([\w.]+)", (ROOT / "docs/api.md").read_text())
    public = [f"{each.__name__}.{name}" for each in (stokes_gen, mesh_gen) for name in each.__all__]
    assert sorted(listed) == sorted(public)


def test_the_mesh_example_finds_the_inlet(monkeypatch):
    monkeypatch.chdir(ROOT)
    exec(blocks("meshes.md")[0], names := {})
    assert names["inlet"].box[:, 1] == pytest.approx([0, 0.41])
    assert mesh_gen.count_cells("conf/examples/cylinder.geo") == (
        names["domain"].mesh.topology.index_map(2).size_global / 4,
        2,
    )


def test_the_examples_read_the_results_of_a_short_tutorial(cli, tmp_path, monkeypatch, capsys):
    page = (ROOT / "docs/flow-tutorial.md").read_text()
    for name, language in (("wake.geo", "c"), ("wake.yaml", "yaml")):
        (tmp_path / name).write_text(re.search(f"```{language}\n(.*?)```", page, re.DOTALL)[1])
    with (tmp_path / "wake.geo").open("a") as file:
        file.write("Mesh.MeshSizeFactor = 2.5;\n")
    done = cli("case=wake.yaml", "folder=outputs/wake", "output.picture=false", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    monkeypatch.chdir(tmp_path)
    for block in blocks("flow-tutorial.md") + blocks("results.md"):
        exec(block, names := {})
    printed = re.search(r"coefficient (\S+), Strouhal number (\S+)", capsys.readouterr().out)
    # The mesh is coarser than the page's, to be quick. These are the ranges of a shedding cylinder.
    assert 1.2 < float(printed[1]) < 1.6 and 0.17 < float(printed[2]) < 0.22
    assert names["drag"].size > 100
