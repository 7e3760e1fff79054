"""Small meshes, made by gmsh itself so that the readers meet what users really have."""

import contextlib
import itertools

import gmsh
import numpy as np
import pytest

from mesh_gen._sources import load

# [0, 2] × [0, 1] with a hole. The top wall is in two groups, and "inlet" also names a point.
CHANNEL = """
SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 2, 1};  Disk(2) = {0.6, 0.5, 0, 0.2};
BooleanDifference(3) = {Surface{1}; Delete;}{Surface{2}; Delete;};
e = 1e-3;
top[] = Curve In BoundingBox{-e, 1 - e, -e, 2 + e, 1 + e, e};
Physical Curve("inlet", 1) = Curve In BoundingBox{-e, -e, -e, e, 1 + e, e};
Physical Curve("outlet", 2) = Curve In BoundingBox{2 - e, -e, -e, 2 + e, 1 + e, e};
Physical Curve("walls", 3) = {top[], Curve In BoundingBox{-e, -e, -e, 2 + e, e, e}};
Physical Curve("hole", 4) = Curve In BoundingBox{0.3, 0.2, -e, 0.9, 0.8, e};
Physical Surface("fluid", 9) = {3};
Transfinite Curve{top[]} = 9;
Mesh.MeshSizeMax = 0.25;
"""
OVERLAP = """
Physical Curve("lid", 5) = {top[]};
Physical Surface("all", 10) = {3};
Physical Point("inlet", 2) = {1};
"""
# A cylinder of radius 1/2 and length 1.
PIPE = """
SetFactory("OpenCASCADE");
Cylinder(1) = {0, 0, 0, 0, 0, 1, 0.5};
Physical Surface("side", 1) = {1};  Physical Surface("outlet", 2) = {2};
Physical Surface("inlet", 3) = {3};  Physical Volume("fluid", 9) = {1};
Mesh.MeshSizeMax = 0.4;
"""
# Two regions in the plane z = 2, with a thin wall in the first. The script fixes every size.
REGIONS = """
Point(1) = {0, 0, 2, 0.2};  Point(2) = {1, 0, 2, 0.2};  Point(3) = {2, 0, 2};  Point(4) = {2, 1, 2};
Point(5) = {1, 1, 2, 0.2};  Point(6) = {0, 1, 2, 0.2};
Point(7) = {0.5, 0.3, 2, 0.2};  Point(8) = {0.5, 0.7, 2, 0.2};
For i In {1:6}
  Line(i) = {i, i % 6 + 1};
EndFor
Line(7) = {2, 5};  Line(8) = {7, 8};
Curve Loop(1) = {1, 7, 5, 6};  Plane Surface(1) = {1};  Line{8} In Surface{1};
Curve Loop(2) = {2, 3, 4, -7};  Plane Surface(2) = {2};
Transfinite Curve{1:7} = 6;  Transfinite Surface{2};  Recombine Surface{2};
Physical Curve("left", 1) = {6};  Physical Curve("right", 2) = {3};
Physical Curve("walls", 3) = {1, 2, 4, 5};  Physical Curve("baffle", 4) = {8};
Physical Surface("open", 5) = {1};  Physical Surface("filter", 6) = {2};
Mesh.MeshSizeMin = 0.2;
Mesh 2;
"""
# A cube that is periodic in x and y.
PERIODIC = """
SetFactory("OpenCASCADE");  Box(1) = {0, 0, 0, 1, 1, 1};  Mesh.MeshSizeMax = 0.4;
Periodic Surface{2} = {1} Translate{1, 0, 0};  Periodic Surface{4} = {3} Translate{0, 1, 0};
For i In {1:6}
  Physical Surface(i) = {i};
EndFor
Physical Volume(1) = {1};
"""
SCRIPTS = {"channel": CHANNEL, "overlap": CHANNEL + OVERLAP, "pipe": PIPE, "": ""}
SCRIPTS |= {"regions": REGIONS, "periodic": PERIODIC}


@pytest.fixture(scope="session")
def scripts():
    return SCRIPTS


@pytest.fixture
def script(tmp_path):
    def save(text):
        (tmp_path / "shape.geo").write_text(text)
        return tmp_path / "shape.geo"

    return save


@pytest.fixture(scope="session")
def export(tmp_path_factory):
    """``export("channel", ".msh", extra="...", Binary=1)`` saves a mesh with those Mesh options."""
    folder, numbers = tmp_path_factory.mktemp("exported"), itertools.count()

    def save(shape, suffix=".msh", extra="", **options):
        script = folder / f"mesh{next(numbers)}.geo"
        script.write_text(SCRIPTS[shape] + extra + "\n")
        with contextlib.ExitStack() as stack:
            gmsh.initialize(readConfigFiles=False, interruptible=False)
            stack.callback(gmsh.finalize)
            gmsh.option.setNumber("General.Terminal", 0)
            gmsh.open(str(script))
            parts = options.pop("parts", 0)
            for name, value in options.items():
                gmsh.option.setNumber(f"Mesh.{name}", value)
            gmsh.model.mesh.generate(3)
            if parts:
                gmsh.model.mesh.partition(parts)
            gmsh.write(str(script.with_suffix(suffix)))
        return script.with_suffix(suffix)

    return save


@pytest.fixture(scope="session")
def write_msh(tmp_path_factory):
    """``write_msh(points, [(gmsh type, group, nodes from 0), ...])`` types a file of format 2.2."""
    path = tmp_path_factory.mktemp("typed") / "typed.msh"

    def write(points, elements, numbers=None):
        numbers = numbers or range(1, len(points) + 1)
        lines = ["$MeshFormat", "2.2 0 8", "$EndMeshFormat", "$Nodes", len(points)]
        for number, point in zip(numbers, points, strict=True):
            lines.append(" ".join(map(str, [number, *point, 0][:4])))
        lines += ["$EndNodes", "$Elements", len(elements)]
        for row, (kind, group, nodes) in enumerate(elements, 1):
            lines.append(" ".join(map(str, [row, kind, 2, group, 1, *(numbers[n] for n in nodes)])))
        path.write_text("\n".join(map(str, [*lines, "$EndElements", ""])))
        return path

    return write


@pytest.fixture(scope="session")
def assert_same():
    """Compare two files, or loaded meshes: the cells, and the groups by "number" or by "name"."""

    def compare(first, second, by=("number", "name"), atol=1e-14):
        a, b = (m if hasattr(m, "cells") else load(m) for m in (first, second))
        assert a.order == b.order
        assert a.nodes.shape == b.nodes.shape
        if atol == 0:
            assert np.array_equal(a.cells, b.cells)
            assert np.array_equal(a.nodes, b.nodes)
        else:  # rounding may reorder vertices with the same x
            _assert_same_sets(a.nodes, b.nodes, atol)
        groups = [
            {tuple(getattr(g, k) for k in by): m.facet_nodes()[g.members] for g in m.boundaries}
            for m in (a, b)
        ]
        if by:
            assert groups[0].keys() == groups[1].keys()
            for key, facets in groups[0].items():
                _assert_same_sets(facets, groups[1][key], atol)

    return compare


def _assert_same_sets(a, b, atol):
    assert a.shape == b.shape
    direction = np.sqrt([2, 3, 5])[: a.shape[-1]]
    a, b = (np.sort(x @ direction, axis=1) for x in (a, b))
    a, b = (x[np.argsort(x.sum(axis=1))] for x in (a, b))
    np.testing.assert_allclose(a, b, rtol=0, atol=6 * atol)
