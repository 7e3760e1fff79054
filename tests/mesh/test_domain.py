"""The built-in shapes, refinement, and the Domain that users get."""

import basix
import dolfinx
import numpy as np
import pytest
from mpi4py import MPI

import mesh_gen
from mesh_gen import MeshError
from mesh_gen._geometry import quality, signed_volumes
from mesh_gen._wrap import from_dolfinx

SELF = MPI.COMM_SELF


def _cells(mesh):
    """Return each cell's nodes, in the order of the original indices."""
    nodes = mesh.geometry.x[mesh.geometry.dofmaps[0]][..., : mesh.geometry.dim]
    return nodes[np.argsort(mesh.topology.original_cell_index)]


@pytest.fixture(scope="module")
def channel(export):
    return mesh_gen.read(export("overlap"), SELF, refine=1)


def test_the_default_square_is_the_papers_first_mesh():
    topology = mesh_gen.square(SELF).mesh.topology
    vertices, edges = (topology.index_map(dim).size_global for dim in (0, 1))
    # The paper has 267,427 and gmsh 4.15 gives 268,003; other versions differ a little.
    assert 2 * (vertices + edges) + vertices == pytest.approx(268_003, rel=5e-3)


@pytest.mark.parametrize(("make", "dim"), [(mesh_gen.square, 2), (mesh_gen.cube, 3)])
def test_the_sides_of_the_unit_box(make, dim):
    calls = []
    domain = make(SELF, size=0.25, refine=1, check=lambda *size: calls.append(size))
    names = ["left", "right", "bottom", "top", "back", "front"][: 2 * dim]
    assert [(b.number, b.name) for b in domain.boundaries] == list(enumerate(names, 1))
    for side, boundary in enumerate(domain.boundaries):
        box = np.array([[0.0] * dim, [1.0] * dim])
        box[:, side // 2] = side % 2
        np.testing.assert_allclose(boundary.box, box, atol=1e-15)
    assert domain.measure == pytest.approx(1)
    assert (domain.untagged.count, domain.notices) == (0, ())
    (estimate, _), exact = calls
    assert exact == (len(_cells(domain.mesh)) // 2**dim, dim)
    assert 0.5 < estimate / exact[0] < 2


@pytest.mark.parametrize("shape", ["channel", "pipe"])
@pytest.mark.parametrize("order", [1, 2, 3])
def test_children_are_the_parents_map_restricted(export, shape, order):
    path = export(shape, ElementOrder=order)
    coarse, fine = (mesh_gen.read(path, SELF, refine=n) for n in (0, 2))
    dim, cmap = coarse.mesh.topology.dim, coarse.mesh.geometry.cmaps[0]
    assert fine.mesh.geometry.cmaps[0].degree == order
    assert from_dolfinx(fine.mesh).measure == pytest.approx(coarse.measure, rel=1e-12)

    # Pulled back by DOLFINx, every child must be a straight simplex with its nodes in place.
    element = fine.mesh.ufl_domain().ufl_coordinate_element().basix_element
    weights = np.column_stack([1 - element.points.sum(axis=1), element.points])
    families = _cells(fine.mesh).reshape(-1, 4**dim, len(weights), dim)
    for parent, family in list(zip(_cells(coarse.mesh), families, strict=True))[::40]:
        pulled = cmap.pull_back(family.reshape(-1, dim), parent).reshape(family.shape)
        np.testing.assert_allclose(pulled, weights @ pulled[:, : dim + 1], atol=1e-5)
        volume = basix.cell.volume(fine.mesh.basix_cell()) / 4**dim
        np.testing.assert_allclose(signed_volumes(pulled), volume, rtol=1e-4)

    assert np.array_equal(
        fine.exterior.facets, dolfinx.mesh.exterior_facet_indices(fine.mesh.topology)
    )
    for before, after in zip(coarse.boundaries, fine.boundaries, strict=True):
        assert after.count == before.count * 4 ** (dim - 1)


def test_tetrahedra_keep_their_shapes(export):
    path = export("pipe")
    zero, one, three = (quality(_cells(mesh_gen.read(path, SELF, n).mesh)) for n in (0, 1, 3))
    worst = [shapes.reshape(len(zero), -1).min(axis=1) for shapes in (one, three)]
    np.testing.assert_allclose(worst[1], worst[0])
    # Liu and Joe (Math. Comp. 65, 1996) prove one half for the mean ratio.
    assert (worst[1] >= zero / 2).all()


def test_overlapping_groups_survive_refinement(channel):
    top = channel.select(lambda x: np.isclose(x[1], 1), "top")
    bottom = channel.select(lambda x: np.isclose(x[1], 0))
    assert np.array_equal(channel.boundary("lid").facets, top.facets)
    assert np.array_equal(channel.boundary("walls").facets, np.union1d(top.facets, bottom.facets))
    assert str(top) == "top (16 facets in [0, 2] × [1, 1])"
    assert channel.part(np.arange(10_000)).count == channel.exterior.count
    assert str(channel.select(lambda x: False, "none")) == "none (0 facets)"


def test_boundaries_by_name_or_number(channel):
    assert channel.boundary("InLet") is channel.boundary(1) is channel.boundary("1")
    with pytest.raises(MeshError, match=r"Did you mean 'outlet'.*It has inlet \(1\), outlet"):
        channel.boundary("outlt")


def test_names_that_differ_only_in_case(export):
    domain = mesh_gen.read(export("channel", extra='Physical Curve("Inlet", 7) = {top[]};'), SELF)
    assert (domain.boundary("inlet").number, domain.boundary("Inlet").number) == (1, 7)
    with pytest.raises(MeshError, match="could be inlet .1., Inlet .7."):
        domain.boundary("INLET")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"size": 0}, "positive"),
        ({"size": float("nan")}, "positive"),
        ({"size": 1e-300}, "asks gmsh for about"),
        ({"refine": -1}, "whole number"),
        ({"refine": 1.5}, "whole number"),
        ({"size": 1, "refine": 10**9}, "Refine less"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(MeshError, match=message):
        mesh_gen.square(SELF, **arguments)


def test_a_callers_own_mesh():
    mesh = dolfinx.mesh.create_unit_square(SELF, 4, 4)
    facets = dolfinx.mesh.locate_entities(mesh, 1, lambda x: np.isin(x[0], [0, 0.5]))
    mesh.topology.create_connectivity(1, 2)
    values = np.where(dolfinx.mesh.compute_midpoints(mesh, 1, facets)[:, 0] > 0, 2, 1)
    domain = from_dolfinx(mesh, dolfinx.mesh.meshtags(mesh, 1, facets, values), {"in": 1})
    assert [str(boundary) for boundary in domain.boundaries] == ["in (4 facets in [0, 0] × [0, 1])"]
    assert (domain.untagged.count, domain.measure) == (12, pytest.approx(1))
    with pytest.raises(MeshError, match="inside the fluid"):
        domain.boundary(2)
