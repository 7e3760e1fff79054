"""Seeded parts for wall layers, and ways to look at an adapted or a layered mesh."""

import contextlib

import gmsh
import numpy as np

import mesh_gen
from mesh_gen._geometry import measures

PARTS = ("junction", "orifice", "pins", "elbow", "valve")


@contextlib.contextmanager
def session():
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        yield
    finally:
        gmsh.finalize()


def whole(domain):
    return domain._whole()()


def corners(domain):
    mesh, dim = domain.mesh, domain.mesh.topology.dim
    return mesh.geometry.x[mesh.geometry.dofmaps[0][:, : dim + 1], :dim]


def everywhere(domain, factor):
    return np.full(len(corners(domain)), float(factor))


def part(seed, path):
    """Write a STEP file. Its openings are the faces at the least and the greatest x."""
    u = np.random.default_rng(seed).uniform
    with session():
        occ = gmsh.model.occ
        match PARTS[seed % len(PARTS)]:
            case "junction":  # a blind branch at a slant
                turn = u(0.6, 1.5)
                branch = occ.addCylinder(
                    3, 0, 0, 3 * np.cos(turn), 0, 3 * np.sin(turn), u(0.4, 0.8)
                )
                occ.fuse([(3, occ.addCylinder(0, 0, 0, 7, 0, 0, 1))], [(3, branch)])
            case "orifice":  # off the axis, with sharp edges
                ends = [(3, occ.addCylinder(x, 0, 0, 2.5, 0, 0, 1)) for x in (0, u(2.6, 3.2))]
                occ.fuse(ends, [(3, occ.addCylinder(2, u(0, 0.3), 0, 2, 0, 0, u(0.3, 0.6)))])
            case "pins":  # one across a duct, and a cone that stands on its floor
                pin = occ.addCylinder(1.5, u(0.6, 1.4), 0, 0, 0, 1, u(0.15, 0.4))
                cone = occ.addCone(3.3, 1, 0, 0, 0, u(0.4, 0.9), 0.5, u(0.1, 0.3))
                occ.cut([(3, occ.addBox(0, 0, 0, 5, 2, 1))], [(3, pin), (3, cone)])
            case "elbow":  # two square turns, and a wedge with a sharp ridge
                boxes = [
                    (0, 0, 0, 3, 1, 1),
                    (2, 0, 0, 1, u(2.5, 3), 1),
                    (2, 2, 0, 3, 1.2, u(0.5, 0.9)),
                ]
                first, *rest = ((3, occ.addBox(*box)) for box in boxes)
                wedge = occ.addWedge(0.6, 0, 0, u(0.3, 1), u(0.3, 0.7), 1)
                occ.cut(occ.fuse([first], rest)[0], [(3, wedge)])
            case "valve":  # a ball that leaves a narrow gap
                ball = occ.addSphere(2, u(0, 0.1), 0, u(0.6, 0.85))
                occ.cut([(3, occ.addCylinder(0, 0, 0, 4, 0, 0, 1))], [(3, ball)])
        occ.synchronize()
        gmsh.write(str(path))
    return path


def faults(plain, layered, scratch):
    """Say where layers have changed a domain's shape or folded a cell, by gmsh's exact bounds."""
    found, (before, after) = [], (whole(plain), whole(layered))
    mesh_gen.write(layered, path := scratch / "layered.msh")
    with session():
        gmsh.open(str(path))
        (cells,) = gmsh.model.mesh.getElements(after.dim)[1]
        if folded := (gmsh.model.mesh.getElementQualities(cells, "minDetJac") <= 0).sum():
            found.append(f"{folded} cells fold")
    if abs(layered.measure / plain.measure - 1) > 1e-6:
        found.append(f"its measure is {layered.measure / plain.measure} of the first")
    old, new = (measures(m.facet_nodes(), m.order, m.dim - 1) for m in (before, after))
    if abs(new.sum() / old.sum() - 1) > 1e-6:
        found.append("its boundary has another area")
    for a, b in zip(before.boundaries, after.boundaries, strict=True):
        if (
            a.number != b.number
            or abs(new[b.members].sum() - old[a.members].sum()) > 1e-6 * old.sum()
        ):
            found.append(f"boundary {a} has another area")
    return found


def first_heights(domain, walls):
    """Return the height of the cell on each facet of some walls, taken as straight."""
    mesh = whole(domain)
    numbers = [wall.number for wall in walls]
    sides = np.concatenate([mesh.sides(g) for g in mesh.boundaries if g.number in numbers])
    areas = measures(mesh.side_nodes(sides)[:, : mesh.dim], 1, mesh.dim - 1)
    cells = mesh.nodes[sides // (mesh.dim + 1), : mesh.dim + 1]
    return mesh.dim * measures(cells, 1, mesh.dim) / areas
