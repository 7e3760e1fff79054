import pytest
from dolfinx.mesh import create_rectangle
from mpi4py import MPI

from stokes_gen import Flow
from stokes_gen._flow.case import read_case


@pytest.fixture(scope="session")
def channel():
    """``channel(**keys)`` is a flow in [0, 2] × [0, 1], by default Poiseuille's with μ = 0.01."""

    def build(cells=(8, 4), **keys):
        mesh = create_rectangle(MPI.COMM_SELF, [[0, 0], [2, 1]], cells)
        sides = {"inlet": "x == 0", "outlet": "x == 2", "floor": "y == 0"}
        inflow = {"velocity": ["4*y*(1 - y)", 0]}
        boundaries = {"inlet": inflow, "outlet": "outflow", "default": "wall"}
        case = {"mu": 0.01, "where": sides, "boundaries": boundaries, "time": "steady"}
        return Flow(mesh, case | keys)

    return build


@pytest.fixture(scope="session")
def coarse_cylinder(tmp_path_factory):
    """The examples' cylinder with cells four times as large, as a file."""
    path = tmp_path_factory.mktemp("cylinder") / "coarse.geo"
    script = read_case("cylinder_2d1").mesh.file.read_text(encoding="utf-8")
    path.write_text(script + "Mesh.MeshSizeFactor = 4;\n", encoding="utf-8")
    return path
