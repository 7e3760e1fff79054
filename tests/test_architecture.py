"""The architecture page's additions, made to a copy of the source just as it says."""

import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

ROOT = Path(__file__).parents[1]

DRAG = """
import numpy as np, ufl, mesh_gen
from dolfinx import fem
from stokes_gen import StokesSolver
from stokes_gen._operator.spaces import taylor_hood

domain = mesh_gen.read("disc.geo")
V, Q = taylor_hood(domain.mesh)
wall = domain.select(lambda x: x[0] < 0.8).facets
bcs = [fem.dirichletbc(np.zeros(2), fem.locate_dofs_topological(V, 1, wall), V)]
x = ufl.SpatialCoordinate(domain.mesh)
f = ufl.as_vector([ufl.sin(3 * x[1]), x[0]])
for method, drags in {"fast": (8, 998), "direct": (8, 998), "coupled": (8,)}.items():
    solver = StokesSolver(V, Q, bcs, 0.1, 0.5, method, drag=8)
    for drag in drags:  # A drag is a shorter time step.
        solver.update(drag=drag)
        ours, same = solver.solve(f), StokesSolver(V, Q, bcs, 0.1, 1 / (2 + drag), method).solve(f)
        assert abs(ours.u.x.array - same.u.x.array).max() < 1e-7 * abs(same.u.x.array).max()
        # The published Schur preconditioners know only μ and τ.
        assert ours.iterations <= same.iterations + 2 or method == "coupled"
"""
DISC = """SetFactory("OpenCASCADE"); Disk(1) = {0, 0, 0, 1};
Mesh.MeshSizeMax = 0.1; Mesh.ElementOrder = 2;
"""
VESSEL = """
mesh: disc.geo
mu: 1
where: {inlet: x < -0.8, outlet: x > 0.8}
boundaries: {inlet: {velocity: [1, 0]}, outlet: {vessel: 1e4}, default: wall}
probes: {exit: [0.99, 0]}
time: {end: 0.1, step: 0.01}
"""


@pytest.fixture
def follow(tmp_path):
    """``follow(heading)`` copies the source, and saves each block to the file named before it."""

    def run(heading):
        for name in ("stokes_gen", "mesh_gen", "conf"):
            shutil.copytree(ROOT / name, tmp_path / name)
        page = (ROOT / "docs/architecture.md").read_text()
        section = page.partition(f"## {heading}\n")[2].partition("\n## ")[0]
        files = re.findall(r"`(stokes_gen/[\w/.]+)`.*?```\w+\n(.*?)```", section, re.DOTALL)
        for name, text in files:
            with (tmp_path / name).open("a") as file:
                file.write(text)
        (tmp_path / "disc.geo").write_text(DISC)
        return [Path(name).name for name, _ in files]

    return run


def test_a_term_takes_one_module_one_kernel_and_one_registration(follow, mpirun, tmp_path):
    assert follow("Add a term") == ["drag.py", "drag.h", "__init__.py"]
    (tmp_path / "try.py").write_text(DRAG)
    done = mpirun(2, tmp_path / "try.py", cwd=tmp_path)
    assert done.returncode == 0, done.stderr


def test_a_boundary_keeps_its_state_through_a_restart_on_other_ranks(follow, cli, tmp_path):
    assert follow("Add a boundary condition") == ["vessel.py", "__init__.py"]
    (tmp_path / "case.yaml").write_text(VESSEL)
    for words in ("case=case.yaml folder=first", "restart=first time.end=0.2 ranks=2 folder=on"):
        done = cli(*words.split(), "output.picture=false", cwd=tmp_path)
        assert done.returncode == 0, done.stderr
    history = pd.read_csv(tmp_path / "on/history.csv")
    rise = 1e4 * 0.01 * history["flow_rate:outlet"][6:]
    np.testing.assert_allclose(np.diff(history["pressure:exit"])[5:], rise, rtol=1e-2)

    steady = cli("case=case.yaml", "time=steady", cwd=tmp_path)
    assert steady.returncode == 2 and "vessel needs a flow in time" in steady.stderr
