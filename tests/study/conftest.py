import functools

import pytest
from mpi4py import MPI

import mesh_gen
from stokes_gen import StokesSolver
from stokes_gen._manufactured import Manufactured, taylor_hood


class Problem:
    """The manufactured problem on a small unstructured square."""

    mu, tau = 0.1, 0.05

    def __init__(self, element="P2P1", size=0.2):
        self.domain = mesh_gen.square(MPI.COMM_WORLD, size=size, refine=0)
        self.V, self.Q = taylor_hood(self.domain.mesh, element)
        self.exact = Manufactured(self.V, self.Q, self.mu, self.tau, wave_number=2)

    def solver(self, method, **options):
        return StokesSolver(self.V, self.Q, self.exact.bcs, self.mu, self.tau, method, **options)

    def solve(self, method, **options):
        return self.solver(method, **options).solve(self.exact.load)

    @functools.cached_property
    def reference(self):
        return self.solve("direct")

    def distance(self, solution):
        """The largest difference from MUMPS in either field; both are of size 1."""
        pairs = (solution.u, self.reference.u), (solution.p, self.reference.p)
        return max(abs(a.x.array - b.x.array).max() for a, b in pairs)


@pytest.fixture(scope="session")
def problem():
    return Problem()


@pytest.fixture(scope="session")
def cubic_problem():
    return Problem("P3P2", size=0.3)
