"""The cache of gmsh's meshes may save time, and must change nothing."""

import dataclasses
import os

import numpy as np
import pytest

import mesh_gen
from mesh_gen import _build, _cache
from mesh_gen._sources import unit_box

SQUARE = 'SetFactory("OpenCASCADE"); Rectangle(1) = {0, 0, 0, %s, 1}; Mesh.MeshSizeMax = 0.3;\n'


def test_gmsh_runs_only_when_the_cache_cannot_serve(tmp_path):
    fresh, calls = unit_box(2, 0.3), []

    def gmsh_runs(key):
        before = len(calls)
        found = _cache.cached(folder, key, lambda: calls.append(key) or fresh)
        np.testing.assert_equal(dataclasses.asdict(found), dataclasses.asdict(fresh))
        return len(calls) > before

    folder = tmp_path / "meshes"
    assert [gmsh_runs(0.3), gmsh_runs(0.3)] == [True, False]

    [path] = tmp_path.glob("meshes/*")
    damaged = bytearray(path.read_bytes())
    damaged[len(damaged) // 2] ^= 1
    path.write_bytes(damaged)
    assert [gmsh_runs(0.3), gmsh_runs(0.3), gmsh_runs(0.31)] == [True, False, True]

    folder = path  # a file, so nothing can be stored
    assert gmsh_runs(0.3)


def test_the_mesh_that_was_used_longest_ago_makes_room_and_no_other_file(tmp_path, monkeypatch):
    monkeypatch.setattr(_cache, "_MOST_MESHES", 2)
    fresh, calls = unit_box(2, 0.5), []
    (tmp_path / "mine.pickle").touch()
    for key in "abacab":
        for file in tmp_path.iterdir():
            os.utime(file, (0, file.stat().st_mtime - 10))
        _cache.cached(tmp_path, key, lambda key=key: calls.append(key) or fresh)
    assert calls == list("abcb")
    assert (tmp_path / "mine.pickle").exists()


def test_a_geometry_is_meshed_again_whenever_its_mesh_may_differ(tmp_path, monkeypatch):
    script, calls, load = tmp_path / "shape.geo", [], _build.load
    monkeypatch.setattr(_build, "load", lambda *arguments: calls.append(1) or load(*arguments))

    def read(**options):
        before = len(calls)
        measure = mesh_gen.read(script, cache=tmp_path / "cache", **options).measure
        return round(measure, 9), len(calls) > before

    script.write_text(SQUARE % 1)
    assert [read(), read(), read(scale=2)] == [(1, True), (1, False), (4, True)]
    script.write_text(SQUARE % 2)
    assert read() == (2, True)
    script.write_text('Include "width.geo";\n' + SQUARE % "width")
    for width in (3, 4):
        (tmp_path / "width.geo").write_text(f"width = {width};\n")
        assert read() == (width, True)


def test_each_algorithm_fills_the_square_in_its_own_way(tmp_path):
    names = "frontal", "delaunay", "meshadapt"
    squares = [mesh_gen.square(size=0.1, refine=0, algorithm=n, cache=tmp_path) for n in names]
    points = [square.mesh.geometry.x.tobytes() for square in squares]
    assert len(set(points)) == len(names)
    assert mesh_gen.square(size=0.1, refine=0).mesh.geometry.x.tobytes() == points[0]
    with pytest.raises(mesh_gen.MeshError, match="one of frontal, delaunay, meshadapt"):
        mesh_gen.square(algorithm="quad")
