"""Adaptation by remeshing and by bisection, and the file that keeps its result."""

import dolfinx
import gmsh
import numpy as np
import pytest
from mesh_layers import corners, everywhere, session, whole
from mpi4py import MPI

import mesh_gen
from mesh_gen._geometry import edge_lengths, quality, signed_volumes
from mesh_gen._periodic import match


@pytest.mark.parametrize("order", [2, 3])
def test_a_geometry_gets_the_cells_asked_for_on_its_true_surface(script, scripts, order):
    domain = mesh_gen.read(script(scripts["overlap"]), refine=1, scale=1e-3)
    factors = np.where(corners(domain).mean(axis=1)[:, 0] < 1e-3, 0.5, 1)
    heard = []
    new = mesh_gen.adapt(domain, factors, check=lambda *size: heard.append(size), order=order)
    assert (new.has_geometry, new.notices, new.refinements) == (True, (), 0)
    assert heard[0] == ((factors**-2).sum(), 2)
    left = corners(new).mean(axis=1)[:, 0] < 1e-3
    assert left.sum() == pytest.approx(4 * (factors < 1).sum(), rel=0.15)
    assert (~left).sum() == pytest.approx((factors == 1).sum(), rel=0.2)
    assert [b.label for b in new.boundaries] == [b.label for b in domain.boundaries]
    nodes = dolfinx.mesh.entities_to_geometry(new.mesh, 1, new.boundary("hole").facets)
    assert nodes.shape[1] == order + 1
    radii = np.linalg.norm(new.mesh.geometry.x[nodes] - [6e-4, 5e-4, 0], axis=2)
    np.testing.assert_allclose(radii, 2e-4, rtol=1e-9)


@pytest.mark.parametrize(("shape", "size", "rel"), [("channel", 0.08, 0.08), ("pipe", 0.2, 0.3)])
def test_factors_of_one_keep_the_number_of_cells(script, scripts, shape, size, rel):
    first = domain = mesh_gen.read(script(scripts[shape] + f"Mesh.MeshSizeMax = {size};\n"))
    for _ in range(3):
        domain = mesh_gen.adapt(domain, everywhere(domain, 1))
    assert len(corners(domain)) == pytest.approx(len(corners(first)), rel=rel)


def test_a_script_s_structure_gives_way_and_its_groups_stay(script, scripts):
    domain = mesh_gen.read(script(scripts["regions"])).cut(["baffle"])
    factors = np.where(corners(domain).mean(axis=1)[:, 0] > 1.5, 0.3, 1)
    new = mesh_gen.adapt(domain, factors, periodic=[("left", 2)])
    assert new.notices == ()
    assert len(corners(new)) > 0.9 * (factors**-2).sum()
    assert new.boundary("left").count == new.boundary("right").count > 10
    match(whole(new), [(1, 2)])
    assert signed_volumes(corners(new)[new.region("filter")]).sum() == pytest.approx(1)
    np.testing.assert_allclose(new.cut(["baffle"]).boundary(4).box, [[0.5, 0.3], [0.5, 0.7]])


@pytest.mark.parametrize("remeshed", [True, False])
def test_cells_shrink_towards_one_vertex(script, scripts, export, remeshed):
    domain = mesh_gen.read(script(scripts["channel"]) if remeshed else export("channel"))

    def at_origin(domain):
        there = ~corners(domain).any(axis=2)
        return there, edge_lengths(corners(domain)[there.any(axis=1)]).mean()

    new = mesh_gen.adapt(domain, np.where(at_origin(domain)[0], 1 / 30, 1))
    assert 1 / 45 < at_origin(new)[1] / at_origin(domain)[1] < 1 / 12
    assert len(corners(new)) < len(corners(domain)) + 100


@pytest.mark.parametrize(("shape", "rounds"), [("overlap", 12), ("pipe", 5)])
def test_bisection_keeps_the_curved_shape_and_does_not_degenerate(export, shape, rounds):
    first = domain = mesh_gen.read(export(shape, ElementOrder=2))
    assert not domain.has_geometry
    point = corners(domain)[0, 0]
    for _ in range(rounds):
        touching = (corners(domain) == point).all(axis=2).any(axis=1)
        domain = mesh_gen.adapt(domain, np.where(touching, 0.5, 2))
    sizes = [edge_lengths(corners(each)).max(axis=1).min() for each in (domain, first)]
    assert sizes[0] < 2 * sizes[1] / 2**rounds
    assert domain.measure == pytest.approx(first.measure, rel=1e-12)
    assert quality(corners(domain)).min() > 0.4 * quality(corners(first)).min()
    assert domain.untagged.count == 0  # A hanging node would leave facets open.
    for new, old in zip(domain.boundaries, first.boundaries, strict=True):
        np.testing.assert_allclose(new.box, old.box, atol=0.01)


def test_bisection_keeps_periodic_faces_alike(export):
    domain, pairs = mesh_gen.read(export("periodic")), [(1, 2), (3, 4)]
    before = domain.boundary(2).count
    for _ in range(2):
        near = corners(domain).mean(axis=1)[:, :2].max(axis=1) < 0.3
        domain = mesh_gen.adapt(domain, np.where(near, 0.6, 1), periodic=pairs)
    assert len(match(whole(domain), pairs)) == 2
    assert domain.boundary(2).count > before


def test_a_caller_s_mesh_is_bisected():
    mesh = dolfinx.mesh.create_unit_square(MPI.COMM_WORLD, 4, 4)
    domain = mesh_gen.from_dolfinx(mesh)
    new = mesh_gen.adapt(domain, np.where(corners(domain).mean(axis=1)[:, 0] < 0.25, 0.5, 1))
    assert (corners(new).mean(axis=1)[:, 0] < 0.25).sum() == 4 * 8
    assert (corners(new).mean(axis=1)[:, 0] > 0.5).sum() == 16


def test_what_cannot_be_meshed_anew_is_bisected(script, scripts, export):
    assert not mesh_gen.read(script(f'Merge "{export("channel")}";\n')).has_geometry
    domain = mesh_gen.read(script(scripts["channel"]))
    script(scripts["pipe"])
    new = mesh_gen.adapt(domain, everywhere(domain, 0.5))
    assert "Bisected" in new.notices[0]
    assert "has changed" in new.notices[0]
    assert len(corners(new)) >= 4 * len(corners(domain))


def test_bad_factors_and_pairs_are_refused(export):
    domain = mesh_gen.read(export("channel"))
    for factors in (np.ones(3), everywhere(domain, 0), everywhere(domain, np.nan), 0.5):
        with pytest.raises(mesh_gen.MeshError, match="factors must be positive numbers"):
            mesh_gen.adapt(domain, factors)
    with pytest.raises(mesh_gen.MeshError, match="too many"):
        mesh_gen.adapt(domain, everywhere(domain, 1e-9))
    with pytest.raises(mesh_gen.MeshError, match="not meshed alike"):
        mesh_gen.adapt(domain, everywhere(domain, 1), periodic=[("inlet", "hole")])


@pytest.mark.parametrize(("shape", "order"), [("overlap", 3), ("pipe", 2), ("regions", 1)])
def test_a_written_mesh_reads_back_to_the_last_bit(export, tmp_path, shape, order):
    file = export(shape, ElementOrder=order)
    domain = mesh_gen.read(file, refine=1, scale=0.3)
    mesh_gen.write(domain, path := tmp_path / "saved.msh")
    again = mesh_gen.read(path)
    assert [each.name for each in tmp_path.iterdir()] == ["saved.msh"]
    assert np.array_equal(*(np.unique(d.mesh.geometry.x, axis=0) for d in (domain, again)))
    assert [str(b) for b in again.boundaries] == [str(b) for b in domain.boundaries]
    regions = [[(str(g), len(g.members)) for g in whole(d).regions] for d in (domain, again)]
    assert regions[0] == regions[1]
    assert again.inside("baffle") == 2 * domain.inside("baffle")
    with session():
        gmsh.open(str(path))
        assert len(gmsh.model.mesh.getElements(whole(again).dim)[1][0]) == len(corners(again))
    with pytest.raises(mesh_gen.MeshError, match="No such file"):
        mesh_gen.write(domain, tmp_path / "absent" / "saved.msh")
