"""Wall layers: their heights, the shapes that they keep, and their life under adaptation."""

import re
from pathlib import Path

import numpy as np
import pytest
from mesh_layers import corners, everywhere, faults, first_heights, part, whole

import mesh_gen
from mesh_gen._geometry import signed_volumes
from mesh_gen._periodic import match

SQUARE = """
SetFactory("OpenCASCADE");  Rectangle(1) = {0, 0, 0, 1, 1};  Mesh.MeshSizeMax = 0.1;
Physical Curve("floor") = {1};  Physical Curve("lid") = {3};  Physical Curve("sides") = {2, 4};
Physical Surface("fluid") = {1};
"""


def layers(domain, names, *sizes, **options):
    return mesh_gen.add_layers(domain, [domain.boundary(n) for n in names], *sizes, **options)


@pytest.mark.parametrize(("shape", "order"), [("channel", 3), ("pipe", 2)])
def test_very_thin_layers_follow_a_curved_wall(export, tmp_path, shape, order):
    plain = mesh_gen.read(export(shape, ElementOrder=order))
    new = layers(plain, ["hole" if shape == "channel" else "side"], 1e-5, 3, 2)
    assert new.notices == plain.notices
    assert faults(plain, new, tmp_path) == []
    x = whole(new).vertices()[:, :2]
    depths = np.hypot(*(x - [0.6, 0.5]).T) - 0.2 if shape == "channel" else 0.5 - np.hypot(*x.T)
    columns = np.sort(depths[depths < 1e-3]).reshape(4, -1)
    np.testing.assert_allclose(
        columns, np.broadcast_to([[0], [1e-5], [3e-5], [7e-5]], columns.shape), rtol=0.1, atol=1e-12
    )


def test_layers_turn_sharp_edges_and_thin_where_there_is_no_room(tmp_path):
    plain = mesh_gen.read(part(3, tmp_path / "elbow.step"), size=0.5)
    new = mesh_gen.add_layers(plain, [plain.exterior], 0.01, 60, 1.2)
    assert "Some layers are left out on 100% of the walls" in new.notices[-1]
    assert faults(plain, new, tmp_path) == []
    assert np.quantile(first_heights(new, new.boundaries), [0.05, 0.95]) == pytest.approx(0.01, 0.5)


def test_layers_slide_along_periodic_faces(export, tmp_path):
    plain, pairs = mesh_gen.read(export("periodic")), [(1, 2), (3, 4)]
    new = layers(plain, [5, 6], 0.01, 3, periodic=pairs)
    assert faults(plain, new, tmp_path) == []
    assert whole(new).order == 1
    np.testing.assert_allclose(first_heights(new, [new.boundary(5)]), 0.01)
    near = corners(new).mean(axis=1)[:, 0] < 0.3
    assert len(match(whole(mesh_gen.adapt(new, np.where(near, 0.6, 1))), pairs)) == 2


def test_regions_keep_their_shape_and_a_thin_wall_gets_layers_on_both_sides(export, tmp_path):
    plain = mesh_gen.read(export("regions"), refine=1)
    new = layers(plain.cut(["baffle"]), ["walls", "baffle"], 0.002, 3)
    assert faults(plain, new, tmp_path) == []
    assert signed_volumes(corners(new)[new.region("filter")]).sum() == pytest.approx(1)
    cut = new.cut(["baffle"])
    np.testing.assert_allclose(cut.boundary("baffle").box, [[0.5, 0.3], [0.5, 0.7]])
    assert any("Some layers are left out" in notice for notice in cut.notices)  # at its tips
    x = whole(new).vertices()
    across = np.sort(x[(abs(x - 0.5) < [0.01, 1e-3]).all(axis=1), 0]) - 0.5
    assert across == pytest.approx([-0.0095, -0.005, -0.002, 0, 0.002, 0.005, 0.0095])


def test_the_border_between_two_parts_of_a_face_stays(script):
    plain = mesh_gen.read(script(SQUARE))

    def jet(x):
        return (x[0] < 1e-9) & (x[1] < 0.3 + 1e-9)

    new = layers(plain, ["floor"], 0.01, 4, parts=[plain.select(jet)])
    np.testing.assert_allclose(new.select(jet).box, [[0, 0], [0, 0.3]], atol=1e-12)


@pytest.mark.parametrize("remeshed", [True, False])
def test_adaptation_scales_the_layers_locally_and_survives_saving(
    script, export, tmp_path, remeshed
):
    first = layers(
        mesh_gen.read(script(SQUARE) if remeshed else export("", extra=SQUARE)),
        ["floor", "lid"],
        0.004,
    )

    def adapted(domain, **options):
        low = corners(domain).mean(axis=1)[:, 1] < 0.4
        return mesh_gen.adapt(domain, np.where(low, 0.5, 1), **options)

    once = adapted(first)
    twice = adapted(once)
    for name, height in (("floor", 0.001), ("lid", 0.004)):
        assert np.median(first_heights(twice, [twice.boundary(name)])) == pytest.approx(
            height, 0.25
        )
    mesh_gen.write(once, path := tmp_path / "saved.msh")
    assert np.array_equal(corners(adapted(mesh_gen.read(path), like=first)), corners(twice))

    path.write_bytes(
        path.read_bytes().replace(b"$MeshWithoutLayers\n", b"$MeshWithoutLayers\nAAAA")
    )
    with pytest.raises(mesh_gen.MeshError, match="MeshWithoutLayers is damaged"):
        mesh_gen.read(path)


def test_refinement_halves_the_layers_and_adaptation_keeps_that(script):
    fine = layers(mesh_gen.read(script(SQUARE)), ["floor"], 0.004, 4, refine=1)
    for domain in (fine, mesh_gen.adapt(fine, everywhere(fine, 1))):
        heights = first_heights(domain, [domain.boundary("floor")])
        assert np.median(heights) == pytest.approx(0.002, 0.2)


@pytest.mark.parametrize(
    "sizes",
    [(0, 3, 1.2), (0.01, 0, 1.2), (0.01, 3, 0.9), (0.01, None, 1), (1e-20, 3, 2), (0.01, 99, 1e9)],
)
def test_senseless_layers_are_refused(export, sizes):
    with pytest.raises(mesh_gen.MeshError, match="layer"):
        layers(mesh_gen.read(export("channel")), ["walls"], *sizes)


def test_the_manual_s_example_doubles_the_cells(tmp_path, monkeypatch):
    root = Path(__file__).parents[2]
    example = re.findall(r"```python\n(.*?)```", (root / "docs/meshes.md").read_text(), re.S)[1]
    monkeypatch.chdir(tmp_path)
    exec(example.replace('"conf/', f'"{root}/conf/'), names := {"mesh_gen": mesh_gen})
    assert mesh_gen.count_cells("finer.msh")[0] == pytest.approx(2 * names["cells"], rel=0.1)
