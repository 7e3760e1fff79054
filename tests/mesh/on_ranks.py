"""Run under MPI by test_parallel.py: every rank compares its share with a serial mesh."""

import mesh_gen  # isort: skip

import sys

import dolfinx
import numpy as np
import pytest
from mpi4py import MPI

WORLD = MPI.COMM_WORLD


def cells(mesh):
    return mesh.geometry.x[mesh.geometry.dofmaps[0]]


def facets(domain, boundary):
    """Name each facet by its cell's original index and its place in that cell."""
    topology, dim = domain.mesh.topology, domain.mesh.topology.dim
    of_cell = topology.connectivity(dim, dim - 1).array.reshape(-1, dim + 1)
    cell, side = np.nonzero(np.isin(of_cell, boundary.facets))
    return (topology.original_cell_index[cell] * 4 + side).tolist()


def compare(path, refine):
    shared, whole = (mesh_gen.read(path, comm, refine) for comm in (WORLD, MPI.COMM_SELF))
    mesh, topology = shared.mesh, shared.mesh.topology
    mine, all_cells = topology.original_cell_index, whole.mesh.topology.original_cell_index
    assert 0 < len(mine) <= 1.2 * len(all_cells) / WORLD.size + 1
    assert sorted(WORLD.allreduce(mine.tolist())) == list(range(len(all_cells)))
    expected = cells(whole.mesh)[np.argsort(all_cells)][mine]
    np.testing.assert_allclose(cells(mesh), expected, rtol=0, atol=1e-14)

    # A wrong ghost or owner would show as extra nodes, extra unknowns or extra boundary.
    assert mesh.geometry.index_map().size_global == whole.mesh.geometry.index_map().size_global
    assert np.array_equal(shared.exterior.facets, dolfinx.mesh.exterior_facet_indices(topology))
    V, W = (dolfinx.fem.functionspace(m, ("Lagrange", 3)) for m in (mesh, whole.mesh))
    assert V.dofmap.index_map.size_global == W.dofmap.index_map.size_global
    f = dolfinx.fem.Function(V)
    f.interpolate(lambda x: x[0] + np.pi * x[1] + np.e * x[2])
    own = f.x.array.copy()
    f.x.scatter_forward()
    np.testing.assert_allclose(f.x.array, own, atol=1e-13)

    for a, b in zip(shared.boundaries, whole.boundaries, strict=True):
        assert (a.number, a.name, a.count) == (b.number, b.name, b.count)
        np.testing.assert_allclose(a.box, b.box, atol=1e-14)
        assert sorted(WORLD.allreduce(facets(shared, a))) == sorted(facets(whole, b))
    assert shared.select(lambda x: x[0] < 1e-9).count == whole.select(lambda x: x[0] < 1e-9).count


def compare_adapted(path):
    """Lay layers, adapt, save and read again, on all ranks and on one."""
    found = []
    for comm in (WORLD, MPI.COMM_SELF):
        domain = mesh_gen.read(path, comm)
        domain = mesh_gen.add_layers(domain, [domain.boundary("hole")], 0.01, 2, refine=1)
        x = cells(domain.mesh)[:, :3, 0]
        for factors in (0.6 + x.mean(axis=1) / 3, 0.6 + x / 3):
            new = mesh_gen.adapt(domain, factors)
            mesh_gen.write(new, saved := f"{path}.{comm.size}.{WORLD.rank * (comm.size == 1)}.msh")
            found.append(cells(mesh_gen.read(saved, MPI.COMM_SELF).mesh))
    for shared, whole in zip(found[:2], found[2:], strict=True):
        assert np.array_equal(shared, whole)
    domain = mesh_gen.read(path)
    with pytest.raises(mesh_gen.MeshError, match="factors must be"):
        mesh_gen.adapt(domain, np.full(len(cells(domain.mesh)), WORLD.rank))


def too_large(cells, dim):
    raise MemoryError(f"{cells} cells in {dim}D")


def main(channel, pipe, eight, two):
    for path, refine in [(channel, 0), (channel, 2), (pipe, 0), (pipe, 2), (eight, 0), (two, 5)]:
        compare(path, refine)
    compare_adapted(channel)
    with pytest.raises(mesh_gen.MeshError, match=f"2 cells cannot be shared among {WORLD.size}"):
        mesh_gen.read(two)
    with pytest.raises(mesh_gen.MeshError, match="no such file"):
        mesh_gen.read("missing.msh")
    with pytest.raises(MemoryError, match="8 cells in 2D"):
        mesh_gen.read(eight, check=too_large)
    WORLD.barrier()
    print("agreed")


if __name__ == "__main__":
    main(*sys.argv[1:])
