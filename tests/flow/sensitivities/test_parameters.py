"""A flow with other parameters shares the set-up, and parameters reach a script's constants."""

import math

import numpy as np
import pytest
from mpi4py import MPI

import mesh_gen
from stokes_gen._common.errors import InputError
from stokes_gen._flow.case import build_case
from stokes_gen._flow.case.parameters import uses, varied
from stokes_gen._flow.simulation import SolverOptions
from stokes_gen._flow.steady.flow import SteadyFlow

KEYS = {
    "parameters": {"speed": 1, "Re": 20, "nu": "speed/Re", "idle": 3, "spare": "2*idle"},
    "mu": "nu",
    "where": {"lid": "y == 1"},
    "boundaries": {"lid": {"velocity": ["16*speed*(x*(1 - x))^2", 0]}, "default": "wall"},
    "quantities": {"pull": "force_x(lid)"},
    "accuracy": "none",
}


def test_a_varied_flow_keeps_the_set_up_and_finds_what_a_new_one_finds():
    domain = mesh_gen.square(MPI.COMM_SELF, 0.2, 0)
    first = SteadyFlow(build_case(KEYS), domain, SolverOptions())
    first.solve()
    before = first.measurements.columns()["quantities/pull"].copy()
    second = first.varied({"speed": 1.02, "re": 20.5})
    new = SteadyFlow(varied(first.case, {"speed": 1.02, "Re": 20.5}), domain, SolverOptions())
    assert second.case.mu == 1.02 / 20.5
    assert second.linear is first.linear and second.system is first.system
    warm, cold = second.solve(), new.solve()
    assert warm.converged and warm.history[0] < 0.3 * cold.history[0]
    assert second.solution == pytest.approx(new.solution, abs=1e-8)
    assert np.array_equal(first.measurements.columns()["quantities/pull"], before)


def test_a_parameter_counts_as_used_only_if_the_flow_or_a_quantity_changes():
    case = build_case(KEYS | {"initial": ["idle", 0]})
    assert uses(case, "re", "key") == {"mu"}
    for name in ("idle", "spare"):
        with pytest.raises(InputError, match=f"key: nothing uses the parameter {name}"):
            uses(case, name, "key")
    with pytest.raises(InputError, match=r"no parameter sped\. Did you mean speed"):
        uses(case, "sped", "key")


def test_only_a_declared_constant_takes_a_parameter_in_the_cache_and_in_new_meshes(tmp_path):
    (script := tmp_path / "plate.geo").write_text(
        'SetFactory("OpenCASCADE");\nDefineConstant[ width = {1, Name "w"}, Left = 0 ];\n'
        "height = 1; // DefineConstant[height = 1];\nRectangle(1) = {Left, 0, 0, width, height};\n"
        "Mesh.MeshSizeMax = 0.5; Physical Curve(1) = {1:4};\n"
    )

    def read(**parameters):
        return mesh_gen.read(script, MPI.COMM_SELF, cache=tmp_path, parameters=parameters)

    assert read(height=1, speed=2).notices == ()
    wide = read(width=2, height=3, left=1)
    assert (wide.measure, wide.parameters) == (pytest.approx(2), {"width": 2})
    assert "sets height itself" in wide.notices[0] and "constant Left" in wide.notices[1]
    assert read(Left=-0.25).exterior.box[0, 0] == -0.25
    cells = wide.mesh.topology.index_map(2).size_local
    finer = mesh_gen.adapt(wide, np.full(cells, math.sqrt(0.5)))
    assert (finer.measure, finer.parameters) == (pytest.approx(2), {"width": 2})
