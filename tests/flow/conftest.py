import pytest
from dolfinx.mesh import create_rectangle
from mpi4py import MPI

from stokes_gen import Flow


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
