import pytest
from dolfinx.mesh import DiagonalType, create_unit_cube, create_unit_square
from mpi4py import MPI

from stokes_gen import Flow

SIDES = {"left": "x == 0", "right": "x == 1", "bottom": "y == 0", "top": "y == 1"}


@pytest.fixture(scope="session")
def solved():
    """``solved(cells, **keys)`` is a flow in the unit square or cube that has been run."""

    def run(cells, mesh=None, **keys):
        if len(cells) == 3:
            mesh, sides = (
                create_unit_cube(MPI.COMM_SELF, *cells),
                {"back": "z == 0", "front": "z == 1"},
            )
        else:
            crossed = DiagonalType.crossed
            mesh, sides = mesh or create_unit_square(MPI.COMM_SELF, *cells, diagonal=crossed), {}
        flow = Flow(mesh, {"mu": 1, "where": SIDES | sides} | keys)
        flow.run()
        return flow

    return run
