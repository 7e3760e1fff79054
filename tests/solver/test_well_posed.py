"""Steady problems without a unique solution, and stacks that cannot solve any, are refused."""

import numpy as np
import pytest
from dolfinx import fem, mesh
from mpi4py import MPI

from stokes_gen import ConvergenceError, InputError, StokesGenError, StokesSolver
from stokes_gen._operator.spaces import taylor_hood
from stokes_gen._solver import arguments as _arguments

TWO_SQUARES = """
import mesh_gen, basix.ufl, numpy as np, ufl
from dolfinx import fem, mesh
from mpi4py import MPI
from stokes_gen import InputError, StokesSolver
from stokes_gen._operator.spaces import taylor_hood

one = mesh.create_unit_square(MPI.COMM_SELF, 6, 6)
x, cells = one.geometry.x[:, :2], one.geometry.dofmaps[0].astype(np.int64)
x, cells = np.vstack([x, x + [2, 0]]), np.vstack([cells, cells + len(x)])
mine = slice(None if MPI.COMM_WORLD.rank == 0 else 0)
element = ufl.Mesh(basix.ufl.element("Lagrange", "triangle", 1, shape=(2,)))
V, Q = taylor_hood(mesh.create_mesh(MPI.COMM_WORLD, cells[mine], element, x[mine]))
for held in (lambda x: x[0] < 1e-9, lambda x: x[1] < 1e-9):
    try:
        bc = fem.dirichletbc(np.zeros(2), fem.locate_dofs_geometrical(V, held), V)
        said = StokesSolver(V, Q, [bc]).solve(ufl.as_vector([1.0, 0.0])).converged
    except InputError as error:
        said = str(error)
    if (every := MPI.COMM_WORLD.gather(said)) and len(set(every)) == 1:
        print(said)
"""

DROPPED = """
import mesh_gen, resource, sys, numpy as np
from dolfinx import fem, mesh
from mpi4py import MPI
from stokes_gen import StokesSolver
from stokes_gen._operator.spaces import taylor_hood

def spare_communicators():
    MPI.COMM_WORLD.Set_errhandler(MPI.ERRORS_RETURN)
    taken = []
    try:
        while len(taken) < 2100:
            taken.append(MPI.COMM_WORLD.Dup())
    except MPI.Exception:
        pass
    for each in taken:
        each.Free()
    return len(taken)

for method in ("fast", "direct", "coupled"):
    counts = []
    for _ in range(2):
        for number in range(8):
            if number % 2 == 0:  # Meshes come and go too.
                V, Q = taylor_hood(mesh.create_unit_square(MPI.COMM_WORLD, 24, 24))
                held = fem.locate_dofs_geometrical(V, lambda x: x[0] < 1e-9)
                bcs = [fem.dirichletbc(np.ones(2), held, V)]
            StokesSolver(V, Q, bcs, method=method, tau=0.01, rtol=1e-2).solve()
        counts.append([spare_communicators(), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss])
    if MPI.COMM_WORLD.rank == 0:
        print(method, *np.subtract(*counts[::-1]))
"""


def holding(V, *rules):
    """Fix the component i where the coordinate j is zero, for each (i, j)."""
    d, bcs = V.mesh.topology.dim, []
    for i, j in rules:
        facets = mesh.locate_entities_boundary(V.mesh, d - 1, lambda x, j=j: x[j] < 1e-9)
        dofs = fem.locate_dofs_topological(V.sub(i), d - 1, facets)
        bcs.append(fem.dirichletbc(1.0, dofs, V.sub(i)))
    return bcs


@pytest.mark.parametrize(
    ("dim", "rules", "motion"),
    [
        (2, [(0, 1), (1, 0)], "can rotate about (0, 0)"),
        (2, [(0, 0)], "can drift along (0, 1)"),
        (2, [], "no condition holds"),
        (3, [(0, 1), (1, 0), (2, 2)], "can rotate about (0, 0, 1) through (0, 0, 0.5)"),
        (2, [(0, 0), (1, 1)], None),
        (3, [(0, 0), (1, 1), (2, 2)], None),
    ],
)
def test_a_free_rigid_motion_is_named(dim, rules, motion):
    box = mesh.create_unit_square if dim == 2 else mesh.create_unit_cube
    V, Q = taylor_hood(box(MPI.COMM_SELF, *[3] * dim))
    if motion:
        with pytest.raises(InputError) as caught:
            StokesSolver(V, Q, holding(V, *rules))
        assert motion in str(caught.value)
    else:
        assert np.allclose(StokesSolver(V, Q, holding(V, *rules)).solve().u.x.array, 1)


@pytest.mark.parametrize("ranks", [1, 3])
def test_a_piece_without_conditions_is_named(mpirun, ranks):
    done = mpirun(ranks, "-c", TWO_SQUARES)
    refusal, solved = done.stdout.splitlines()
    assert "the piece of the mesh in [2, 3] × [0, 1] can move freely" in refusal
    assert solved == "True"


def test_a_tolerance_below_rounding_is_not_excused():
    V, Q = taylor_hood(mesh.create_unit_square(MPI.COMM_SELF, 4, 4))
    with pytest.raises(ConvergenceError):
        StokesSolver(V, Q, holding(V, (0, 0), (1, 0)), rtol=1e-18).solve()


def test_complex_scalars_get_one_line(monkeypatch):
    V, Q = taylor_hood(mesh.create_unit_square(MPI.COMM_SELF, 2, 2))
    monkeypatch.setattr(_arguments, "default_scalar_type", np.complex128)
    with pytest.raises(StokesGenError, match="^this PETSc is built for complex128.*$"):
        StokesSolver(V, Q, [], tau=1)


def test_dropped_solvers_return_their_memory_and_communicators(mpirun):
    done = mpirun(2, "-c", DROPPED)
    assert done.returncode == 0, done.stderr
    rows = [line.split() for line in done.stdout.splitlines()]
    assert len(rows) == 3
    for method, communicators, kibibytes in rows:
        assert int(communicators) > -8 and int(kibibytes) < 10_000, method
