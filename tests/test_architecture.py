"""The architecture page's additions, made to a copy of the source just as it says."""

import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

ROOT = Path(__file__).parents[1]

# A shear flow (s y, 0), in which T = x, and a force that balances a Coriolis term with f = 20 T.
CORIOLIS = """
import numpy as np, mesh_gen
from stokes_gen import Flow

def error(s, time, **keys):
    shear = [f"({s})*y", 0]
    heat = {"diffusivity": 0.1, "initial": "x", "source": shear[0]}
    flow = Flow(mesh_gen.read("disc.geo"), {
        "mu": 0.1, "rho": 2, "time": time, "boundaries": {"default": {"velocity": shear}},
        "scalars": {"T": heat | {"boundaries": {"default": {"value": "x"}}}},
        "force": [0 if time == "steady" else "rho*y", f"20*rho*x*y*({s})"],
        **({} if time == "steady" else {"initial": ["y", 0]}), **keys,
    })
    flow.run()
    y = flow.u.function_space.tabulate_dof_coordinates()[:, 1]
    mine = abs(flow.u.x.array.reshape(-1, 2) - np.outer((1 + flow.t) * y, [1, 0])).max()
    return max(flow.u.function_space.mesh.comm.allgather(mine))

for s, time in ("1", "steady"), ("1 + t", {"end": 0.3, "step": 0.05}):
    assert error(s, time, coriolis="20*T") < 1e-4 and error(s, time, coriolis="18*T") > 1e-2
assert error("1", "steady", coriolis="20*x", equations="stokes", scalars={}) < 1e-4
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


def test_a_term_takes_one_module_and_runs_steady_and_in_time(follow, mpirun, tmp_path):
    assert follow("Add a term") == ["coriolis.py"]
    (tmp_path / "try.py").write_text(CORIOLIS)
    done = mpirun(2, tmp_path / "try.py", cwd=tmp_path)
    assert done.returncode == 0, done.stderr


def test_a_boundary_keeps_its_state_through_a_restart_on_other_ranks(follow, cli, tmp_path):
    assert follow("Add a boundary condition") == ["vocabulary.py", "vessel.py", "__init__.py"]
    (tmp_path / "case.yaml").write_text(VESSEL)
    for words in ("case=case.yaml folder=first", "restart=first time.end=0.2 ranks=2 folder=on"):
        done = cli(*words.split(), "output.picture=false", cwd=tmp_path)
        assert done.returncode == 0, done.stderr
    history = pd.read_csv(tmp_path / "on/history.csv")
    rise = 1e4 * 0.01 * history["flow_rate:outlet"][6:]
    np.testing.assert_allclose(np.diff(history["pressure:exit"])[5:], rise, rtol=1e-2)

    steady = cli("case=case.yaml", "time=steady", cwd=tmp_path)
    assert steady.returncode == 2 and "vessel needs a flow in time" in steady.stderr
