import pytest
from mpi4py import MPI

import mesh_gen
from validation.steady import CASES


@pytest.fixture(scope="session")
def rings():
    """The gap between two cylinders, whole and a sixth of it, by the number of sixths."""
    return {
        sixths: mesh_gen.read(
            CASES / "rings.geo", MPI.COMM_SELF, parameters={"sixths": sixths, "h": 0.3}
        )
        for sixths in (1, 6)
    }
