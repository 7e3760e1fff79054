"""Surfaces as scans, clipping and decimation leave them: cracked, coarse, or touching."""

import re

import mesh_vessels as vessels
import mesh_writers as writers
import numpy as np
import pytest

from mesh_gen import MeshError
from mesh_gen._formats import cad
from mesh_gen._sources import load
from mesh_gen._surface import closed
from mesh_gen._surface.bisect import without_long_edges
from mesh_gen._surface.contact import check_contact

BOXES = """
SetFactory("OpenCASCADE");
Box(1) = {0, 0, 0, 20, 10, 10};  Box(2) = {%s, 4, 4, 4};  Mesh.MeshSizeMin = 3.1;
Delete{Volume{:};}
"""


def surface_of(corners):
    return closed(corners, np.ones(len(corners), int), {})


def test_a_tube_that_vtk_has_clipped_is_whole():
    """Each triangle has its own copies of the points on the cut, some way apart."""
    corners = writers.tube(24, 6, 6).astype(np.float32)
    random = np.random.default_rng(0)
    tube = vessels.polydata(corners.reshape(-1, 3), np.arange(corners.size // 3).reshape(-1, 3))
    clipped = vessels.triangles_of(vessels.clip(tube, [0, 0, 3.3], np.array([0, 0, -1]), 1, random))
    cut = ~np.isin(clipped[..., 2], corners[..., 2])
    clipped[cut] += 1e-5 * random.normal(size=(cut.sum(), 3))
    surface = surface_of(clipped)
    assert list(surface.names.values()) == ["wall", "cap_1", "cap_2"]
    assert surface.volume == pytest.approx(3.3 * 12 * np.sin(np.pi / 12), rel=1e-4)
    assert surface.notices[0].startswith("Joined")


@pytest.mark.parametrize("gap", [1e-5, 1e-3, 2e-2])
@pytest.mark.parametrize("around", [3, 4, 32])
def test_open_edges_are_joined_across_any_small_gap(around, gap):
    corners = writers.tube(around)
    noise = np.random.default_rng(1).uniform(-1, 1, corners.shape)
    surface, whole = surface_of(corners + 0.2 * gap * noise), surface_of(corners)
    assert (len(surface.triangles), surface.names) == (len(whole.triangles), whole.names)
    assert surface.volume == pytest.approx(whole.volume, rel=gap)


@pytest.mark.parametrize("seed", [6, 26, 27])
def test_edges_shorter_than_the_gap_leave_no_hole(seed):
    corners, ends = vessels.vessel(seed)
    edge = np.median(np.linalg.norm(corners[:, 0] - corners[:, 1], axis=1))
    noise = np.random.default_rng(seed).uniform(-1, 1, corners.shape)
    surface = surface_of(corners + 1e-3 * edge * noise)
    assert len(surface.names) == 1 + ends
    assert surface.volume == pytest.approx(surface_of(corners).volume, rel=1e-3)


def test_two_lengths_of_a_tube_are_joined():
    surface = surface_of(np.vstack([writers.tube(), writers.tube() + np.array([0, 0, 3.001])]))
    assert list(surface.names.values()) == ["wall", "cap_1", "cap_2"]


@pytest.mark.parametrize("taper", [0, 0.3, 1])
def test_a_narrow_opening_is_no_crack(taper):
    x, y, z = np.moveaxis(writers.tube(4, 1, 1), -1, 0)
    surface = surface_of(np.stack([x + y, (x - y) * (0.002 + taper * z), z], axis=-1))
    assert list(surface.names.values()) == ["wall", "cap_1", "cap_2"]
    assert surface.volume == pytest.approx(4 * (0.002 + taper / 2))


def test_a_flap_across_an_opening_is_trimmed(tmp_path):
    corners = writers.tube(30, 10)
    tip, behind, ahead = corners[0, 0], corners[29, 0], corners[0, 1]
    fan = (corners == tip).all(axis=2).any(axis=1)
    first, second = corners[300, 2], corners[300, 1]
    patch = [[behind, tip, ahead], [behind, ahead, first], [ahead, second, first]]
    path = writers.stl(tmp_path / "a.stl", {"": np.vstack([corners[~fan], patch])})
    mesh = load(path, size=0.5)
    assert (mesh.order, vessels.faults(mesh, corners, 2)) == (2, [])


@pytest.mark.parametrize("seed", [5, 6, 7, 9, 28, 68])
def test_seeded_vessels_get_curved_cells(tmp_path, seed):
    """The last two are decimated, with flaps and with patches whose outlines touch themselves."""
    mesh, corners, ends = vessels.meshed(seed, tmp_path / "a.stl")
    assert (mesh.order, vessels.faults(mesh, corners, ends)) == (2, [])


def test_gmsh_is_stopped_and_the_files_triangles_are_divided(tmp_path, monkeypatch):
    monkeypatch.setattr(cad, "_LEAST_SECONDS", 1e-3)
    monkeypatch.setattr(cad, "_SECONDS_EACH", 0)
    mesh = load(writers.stl(tmp_path / "a.stl", {"": writers.tube(12, 1)}), size=0.5)
    assert any(re.match("Kept .* gmsh had not finished", notice) for notice in mesh.notices)
    assert writers.volume(mesh) == pytest.approx(9)
    x = mesh.facet_nodes()
    assert np.linalg.norm(x - np.roll(x, 1, axis=1), axis=2).max() <= 0.75


def test_bisection_keeps_the_surface_closed_and_apart():
    whole = surface_of(vessels.vessel(28)[0])
    fine = without_long_edges(whole, np.ptp(whole.points, axis=0).max() / 10)
    assert (
        len(fine.triangles) == 2 * len(np.unique(fine.triangles)) - 4 > 1.5 * len(whole.triangles)
    )
    assert fine.volume == pytest.approx(whole.volume)
    check_contact(fine)


def test_a_body_inside_the_fluid_is_left_out(export):
    mesh = load(export("", ".stl", BOXES % "8, 3, 2"), size=4)
    assert writers.volume(mesh) == pytest.approx(1936)


@pytest.mark.parametrize(
    ("corner", "refusal"),
    [
        ("8, 3, 0", r"two shells touch or cross at \([\d.]+, [\d.]+, 0\): .* \[8, 12\] × \[3, 7\]"),
        ("8, 3, 7", r"two shells touch or cross at \([\d.]+, [\d.]+, 10\)"),
        ("28, 3, 2", r"2 separate shells, in \[0, 20\] .*; \[28, 32\]"),
    ],
)
def test_shells_that_bound_no_one_space_are_refused_with_the_place(export, corner, refusal):
    with pytest.raises(MeshError, match=refusal):
        load(export("", ".stl", BOXES % corner), size=4)
