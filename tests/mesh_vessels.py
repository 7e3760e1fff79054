"""Seeded surfaces of curved vessels with open ends, made by VTK as ParaView's users make them."""

import gmsh
import mesh_writers as writers
import numpy as np
from scipy.spatial.transform import Rotation
from vtkmodules.util.numpy_support import numpy_to_vtk, vtk_to_numpy
from vtkmodules.vtkCommonCore import vtkPoints
from vtkmodules.vtkCommonDataModel import vtkCellArray, vtkImageData, vtkPlane, vtkPolyData
from vtkmodules.vtkFiltersCore import (
    vtkCleanPolyData,
    vtkClipPolyData,
    vtkDecimatePro,
    vtkFlyingEdges3D,
    vtkTriangleFilter,
)

from mesh_gen._sources import load

KINDS = ("lofted", "clipped", "scanned", "decimated", "remeshed")


def vessel(seed):
    """Return the triangles of a vessel, shape (n, 3, 3), and the number of its open ends.

    The seeds take turns at the ``KINDS``: rings with oblique ends, a longer tube that planes have
    clipped, a fork from marching cubes, one of those with most triangles removed, and a bend that
    gmsh has covered more finely at its ends. Size, place and direction are arbitrary.
    """
    random = np.random.default_rng(seed)
    surface, ends = (_lofted, _clipped, _scanned, _decimated, _remeshed)[seed % len(KINDS)](random)
    corners = triangles_of(surface)
    turn = Rotation.from_quat(random.normal(size=4)).as_matrix()
    return (corners @ turn + random.normal(size=3) * 10) * 10 ** random.uniform(-3, 1), ends


def meshed(seed, path):
    """Return a vessel's mesh from an STL file, at one of four sizes, and what ``vessel`` does."""
    corners, ends = vessel(seed)
    share = (None, 0.1, 0.07, 0.13)[seed // len(KINDS) % 4]
    size = share and share * np.sqrt(_area(corners))
    return load(writers.stl(path, {"": corners}, binary=True), size=size), corners, ends


def faults(mesh, corners, ends):
    """Say where a mesh differs from its vessel, by more than cells as wide as the radius may."""
    areas, found = writers.areas(mesh), []
    if list(areas) != ["wall", *(f"cap_{k + 1}" for k in range(ends))]:
        return [f"its boundaries are {list(areas)}"]
    if abs((ratio := areas["wall"] / _area(corners)) - 1) > 0.05:
        found.append(f"its wall has {ratio:.3f} of the area")
    for cap in mesh.boundaries[1:]:
        x = mesh.facet_nodes()[cap.members].reshape(-1, 3)
        extents = np.linalg.svd(x - x.mean(axis=0), compute_uv=False)
        if extents[2] > 1e-3 * extents[0]:
            found.append(f"{cap.name} is not plane")
    return found


def _area(x):
    return np.linalg.norm(np.cross(x[:, 1] - x[:, 0], x[:, 2] - x[:, 0]), axis=1).sum() / 2


def polydata(points, polygons):
    """Return VTK's surface of polygons, each a list of indices."""
    surface, nodes, cells = vtkPolyData(), vtkPoints(), vtkCellArray()
    nodes.SetData(numpy_to_vtk(np.ascontiguousarray(points), deep=True))
    for polygon in polygons:
        cells.InsertNextCell(len(polygon), list(map(int, polygon)))
    surface.SetPoints(nodes)
    surface.SetPolys(cells)
    return surface


def filtered(algorithm, data):
    algorithm.SetInputData(data)
    algorithm.Update()
    return algorithm.GetOutput()


def triangles_of(surface):
    surface = filtered(vtkTriangleFilter(), surface)
    nodes = vtk_to_numpy(surface.GetPolys().GetConnectivityArray()).reshape(-1, 3)
    return vtk_to_numpy(surface.GetPoints().GetData())[nodes].astype(float)


def _tube(random, tilts=(0, 0)):
    """Return a bent tube of radius about 1, and its rings' centres and directions."""
    around, along = (int(np.exp(random.uniform(*np.log(r)))) for r in ((8, 64), (8, 60)))
    length, s = random.uniform(10, 20), np.linspace(0, 1, along + 1)[:, None]
    bend, twist, phase = random.uniform(0.2, 1.3), random.uniform(-0.6, 0.6), random.uniform(0, 6)
    frames = Rotation.from_euler("yx", np.hstack([bend * (s - 0.5), twist * np.sin(3 * s)]))
    axes = frames.apply([0, 0, 1])
    centres = np.cumsum(axes, axis=0) * length / along
    radius = 1 + random.uniform(0, 0.3) * np.sin(random.uniform(2, 8) * s + phase)
    angle = (np.arange(around) + random.choice([0, 0.5]) * np.arange(along + 1)[:, None]) / around
    x, y = radius * np.cos(2 * np.pi * angle), radius * np.sin(2 * np.pi * angle)
    z = x * ((1 - s) * np.tan(tilts[0]) + s * np.tan(tilts[1]))
    rings = np.stack([x, y * random.uniform(0.6, 1), z], axis=-1)
    points = centres[:, None] + np.einsum("rij,rkj->rki", frames.as_matrix(), rings)
    n = np.arange((along + 1) * around).reshape(-1, around)
    a, b, c, d = n[:-1], np.roll(n, -1, 1)[:-1], np.roll(n, -1, 1)[1:], n[1:]
    triangles = np.stack([a, b, d, b, c, d], axis=-1).reshape(-1, 3)
    return polydata(points.reshape(-1, 3).astype(np.float32), triangles), centres, axes


def _lofted(random):
    return _tube(random, random.uniform(-1.15, 1.15, 2))[0], 2


def _clipped(random):
    surface, centres, axes = _tube(random)
    for share, sign in ((0.25, 1), (0.75, -1)):
        ring = round(share * (len(centres) - 1))
        origin = centres[ring] + random.uniform(-0.1, 0.1) * axes[ring]
        surface = clip(surface, origin, sign * axes[ring], 0.9, random)
    return surface, 2


def _scanned(random):
    spacing, radii = random.uniform(0.12, 0.45), (1, *random.uniform(0.6, 0.9, 2))
    turns = (np.pi, random.uniform(0.6, 1), -random.uniform(0.6, 1))
    axes = np.array([[np.cos(a), np.sin(a), random.uniform(-0.2, 0.2)] for a in turns])
    axes /= np.linalg.norm(axes, axis=1, keepdims=True)
    line = np.arange(-7, 7, spacing)
    x = np.stack(np.meshgrid(line, line, line, indexing="ij")[::-1], axis=-1).reshape(-1, 1, 3)
    foot = (x * axes).sum(axis=2, keepdims=True).clip(0, 5.5) * axes
    level = np.exp(5 * (radii - np.linalg.norm(x - foot, axis=2))).sum(axis=1)
    image, contour = vtkImageData(), vtkFlyingEdges3D()
    image.SetDimensions(*[len(line)] * 3)
    image.SetSpacing(*[spacing] * 3)
    image.SetOrigin(*[line[0]] * 3)
    image.GetPointData().SetScalars(numpy_to_vtk(np.log(level), deep=True))
    contour.SetValue(0, 0)
    surface = filtered(contour, image)
    for axis in axes:
        surface = clip(surface, 4.6 * axis, -axis, 0.25, random)
    return surface, 3


def _decimated(random):
    surface, ends = (_lofted, _clipped, _scanned)[random.integers(3)](random)
    surface, decimate = filtered(vtkCleanPolyData(), surface), vtkDecimatePro()
    decimate.SetTargetReduction(max(0.3, 1 - random.uniform(300, 900) / surface.GetNumberOfCells()))
    decimate.PreserveTopologyOn()
    decimate.BoundaryVertexDeletionOff()
    return filtered(decimate, filtered(vtkTriangleFilter(), surface)), ends


def _remeshed(random):
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        model = gmsh.model
        model.occ.addTorus(0, 0, 0, random.uniform(2, 6), 1, angle=random.uniform(1, 3))
        model.occ.synchronize()
        for _, rim in model.getBoundary([(2, 2), (2, 3)], oriented=False):
            model.mesh.setTransfiniteCurve(rim, random.integers(16, 60))
        gmsh.option.setNumber("Mesh.MeshSizeExtendFromBoundary", 0)
        gmsh.option.setNumber("Mesh.MeshSizeMax", random.uniform(0.4, 0.9))
        model.mesh.generate(2)
        numbers, x, _ = model.mesh.getNodes()
        triangles = model.mesh.getElementsByType(2, 1)[1].reshape(-1, 3) - 1
    finally:
        gmsh.finalize()
    return polydata(x.reshape(-1, 3)[np.argsort(numbers)], triangles), 2


def clip(surface, origin, normal, most_tilt, random):
    aside = np.cross(normal, random.normal(size=3))
    plane, clipper = vtkPlane(), vtkClipPolyData()
    plane.SetOrigin(*origin)
    plane.SetNormal(*normal + np.tan(random.uniform(0, most_tilt)) * aside / np.linalg.norm(aside))
    clipper.SetClipFunction(plane)
    return filtered(clipper, surface)
