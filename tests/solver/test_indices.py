"""A problem that PETSc's indices cannot number is refused before anything large is made."""

import numpy as np
import pytest
from dolfinx import mesh
from mpi4py import MPI
from petsc4py import PETSc

from stokes_gen import InputError
from stokes_gen._operator.matrix_free.pattern import cell_pattern
from stokes_gen._operator.spaces import taylor_hood
from stokes_gen._solver import direct, indices

narrow = pytest.mark.skipif(PETSc.IntType != np.int32, reason="this PETSc has 64-bit indices")


def counts(dim, element, n):
    """Return the dofs and the system's nonzeros on a box of n cells a side, and its cells."""
    box = (mesh.create_unit_square, mesh.create_unit_cube)[dim - 2](MPI.COMM_SELF, *[n] * dim)
    u, p = (space.dofmap.list for space in taylor_hood(box, element))
    A, B = (cell_pattern(a, u, (a.max() + 1, u.max() + 1))[0] for a in (u, p))
    return dim * A.shape[0] + B.shape[0], dim**2 * A.nnz + 2 * dim * B.nnz, len(u)


@pytest.mark.parametrize(("element", "degree"), [("P2P1", 2), ("P3P2", 3)])
@pytest.mark.parametrize("dim", [2, 3])
def test_the_estimates_are_those_of_a_large_mesh(dim, element, degree):
    # Each count is a polynomial in n, whose highest difference leaves the boundary out.
    found = [counts(dim, element, n) for n in range(1, dim + 2)]
    [[dofs, entries, cells]] = np.diff(found, dim, axis=0)
    assert indices.unknowns(dim, degree) == pytest.approx(dofs / cells)
    assert indices.nonzeros(dim, degree, assembled=True) == pytest.approx(entries / cells)


@narrow
def test_more_ranks_cure_the_nonzeros_but_not_the_dofs():
    with pytest.raises(InputError, match="nonzeros on a rank.* Use 7 ranks or more"):
        indices.check_indices(1e8, 2, 2, 6, assembled=True)
    indices.check_indices(1e8, 2, 2, 7, assembled=True)
    indices.check_indices(1e8, 2, 2, 2, assembled=False)
    with pytest.raises(InputError, match=r"2.2e\+09 dofs"):
        indices.check_indices(4.8e8, 2, 2, 10_000, assembled=False)


@narrow
@pytest.mark.parametrize(
    ("words", "cause"),
    [("mesh.refine=12", "e+09 dofs"), ("mesh.refine=10 method=direct", "nonzeros on a rank")],
)
def test_the_command_refuses_before_it_refines(app, monkeypatch, words, cause):
    monkeypatch.delattr("mesh_gen._refine.refine")
    done = app("mesh.size=0.2", "memory_limit=inf", *words.split())
    [line] = done.stderr.splitlines()
    assert done.returncode == 2 and cause in line and "indices end at 2,147,483,647" in line


def test_the_solver_refuses_before_it_assembles(problem, monkeypatch):
    monkeypatch.setattr(indices, "_MOST", 5000)
    monkeypatch.delattr(direct, "velocity_matrix")
    with pytest.raises(InputError, match="nonzeros on a rank"):
        problem.solver("direct")
    assert problem.solve("fast").converged
