"""The cache of the built-in coarse meshes may save time, and must change nothing."""

import dataclasses

import numpy as np
import pytest

import mesh_gen
from mesh_gen import _box_cache as meshes
from mesh_gen._sources import unit_box


def test_gmsh_runs_only_when_the_cache_cannot_serve(tmp_path, monkeypatch):
    fresh, calls = unit_box(2, 0.3), []

    def gmsh_runs(size):
        before = len(calls)
        found = meshes.cached_box(2, size, folder)
        np.testing.assert_equal(dataclasses.asdict(found), dataclasses.asdict(fresh))
        return len(calls) > before

    monkeypatch.setattr(meshes, "unit_box", lambda *shape: calls.append(shape) or fresh)
    folder = tmp_path / "meshes"
    assert [gmsh_runs(0.3), gmsh_runs(0.3)] == [True, False]

    [path] = tmp_path.glob("meshes/*")
    damaged = bytearray(path.read_bytes())
    damaged[len(damaged) // 2] ^= 1
    path.write_bytes(damaged)
    assert [gmsh_runs(0.3), gmsh_runs(0.3), gmsh_runs(0.31)] == [True, False, True]

    folder = path  # a file, so nothing can be stored
    assert gmsh_runs(0.3)


def test_each_algorithm_fills_the_square_in_its_own_way(tmp_path):
    names = "frontal", "delaunay", "meshadapt"
    squares = [mesh_gen.square(size=0.1, refine=0, algorithm=n, cache=tmp_path) for n in names]
    points = [square.mesh.geometry.x.tobytes() for square in squares]
    assert len(set(points)) == len(names)
    assert mesh_gen.square(size=0.1, refine=0).mesh.geometry.x.tobytes() == points[0]
    with pytest.raises(mesh_gen.MeshError, match="one of frontal, delaunay, meshadapt"):
        mesh_gen.square(algorithm="quad")
