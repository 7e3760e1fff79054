"""Small meshes and problems for the solver's tests."""

import basix.ufl
import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from mpi4py import MPI

import mesh_gen
from stokes_gen._manufactured import taylor_hood

PLATE = """
SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 2, 1};
Disk(2) = {0.6, 0.45, 0, 0.12};
BooleanDifference(3) = {Surface{1}; Delete;}{Surface{2}; Delete;};
Field[1] = MathEval;
Field[1].F = "0.004 + 0.15 * Fabs(Sqrt((x - 0.6)^2 + (y - 0.45)^2) - 0.12)";
Background Field = 1;
Mesh.MeshSizeExtendFromBoundary = 0;
"""


@pytest.fixture(scope="session")
def plate(tmp_path_factory):
    """[0, 2] × [0, 1] with a hole, toward which the cells shrink fifty times."""
    path = tmp_path_factory.mktemp("plate") / "plate.geo"
    path.write_text(PLATE)
    return mesh_gen.read(path).mesh


@pytest.fixture(scope="session")
def box():
    """``box(d, n)`` is the unit square or cube; if ``curved``, its half x > 0.5 is bent."""

    def make(d, n, curved=False):
        create = mesh.create_unit_square if d == 2 else mesh.create_unit_cube
        straight = create(MPI.COMM_SELF, *[n] * d)
        if not curved:
            return straight
        nodes = fem.functionspace(straight, ("Lagrange", 2))
        x = nodes.tabulate_dof_coordinates()[:, :d]
        x[:, 1] += np.maximum(x[:, 0] - 0.5, 0) ** 2 * (0.3 + 0.2 * x[:, -1])
        element = basix.ufl.element("Lagrange", straight.basix_cell(), 2, shape=(d,))
        return mesh.create_mesh(MPI.COMM_SELF, nodes.dofmap.list, ufl.Mesh(element), x)

    return make


@pytest.fixture(scope="session")
def driven():
    """``driven(mesh, outlet)`` gives V, Q, bcs and f: a flow along x, stirred by a force."""

    def make(domain, outlet, element="P2P1"):
        V, Q = taylor_hood(domain, element)
        d, (length, height) = domain.geometry.dim, domain.geometry.x.max(axis=0)[:2]
        domain.topology.create_connectivity(d - 1, d)
        facets = mesh.exterior_facet_indices(domain.topology)
        if outlet:
            facets = facets[mesh.compute_midpoints(domain, d - 1, facets)[:, 0] < length * 0.99999]
        g, f = fem.Function(V), fem.Function(V)
        x, y = V.tabulate_dof_coordinates().T[:2] / [[length], [height]]
        g.x.array[::d] = 4 * y * (1 - y) * (np.abs(x - 0.5) > 0.49999)
        f.x.array[::d], f.x.array[1::d] = np.sin(7 * y), np.cos(5 * x + y)
        return V, Q, [fem.dirichletbc(g, fem.locate_dofs_topological(V, d - 1, facets))], f

    return make


@pytest.fixture(scope="session")
def distance():
    """The larger of two solutions' relative distances in velocity and in pressure."""

    def measure(ours, theirs):
        pairs = (ours.u.x.array, theirs.u.x.array), (ours.p.x.array, theirs.p.x.array)
        return np.max([np.linalg.norm(a - b) / np.linalg.norm(b) for a, b in pairs])

    return measure
