"""Give a domain thin cells along its walls."""

import math
from collections.abc import Sequence
from dataclasses import replace
from numbers import Integral

import dolfinx
import numpy as np
import scipy

from mesh_gen._build import build, refined
from mesh_gen._coarse import WALL, CoarseMesh, Layering
from mesh_gen._domain import Boundary, Domain
from mesh_gen._errors import MeshError
from mesh_gen._formats.geo import Check
from mesh_gen._layers import layered
from mesh_gen._layers.faces import named_sides, place_signatures
from mesh_gen._messages import gather
from mesh_gen._periodic import Periodic, match
from mesh_gen._sources import positive

_MOST_LAYERS = 1000
"""No wall needs more. They would only fill the memory."""

_MOST_DECADES = 100
"""The ratio of the last layer to the first stays below this power of ten, so nothing overflows."""

_THINNEST = 1e-10
"""A layer of this share of the coordinates still has six digits of its thickness."""


def add_layers(
    domain: Domain,
    walls: Sequence[Boundary],
    first: float,
    count: int | None = None,
    growth: float = 1.5,
    *,
    periodic: Periodic = (),
    parts: Sequence[Boundary] = (),
    refine: int = 0,
    check: Check | None = None,
) -> Domain:
    """Return the domain with layers of thin cells along some boundaries. Collective.

    The layers slide along the other boundaries, and thin out, with a notice, where they cannot be
    laid. ``adapt`` keeps them. Nothing is cut. Thin walls get layers on both sides, and the
    faces of solids that ``Domain.cut`` has cut loose get them on the fluid's.

    Args:
        walls: The domain's boundaries that get them.
        first: The thickness of the layer at the wall, in the domain's own scaled unit.
        count: How many; by default they go on until one is half as thick as its cells are long.
        growth: The ratio of each layer's thickness to that of the one before.
        periodic: Pairs of boundaries, by name or number, that must stay meshed alike.
        parts: Boundaries that are no groups, as from ``select``, whose outlines must stay in place.
        refine: How many times to halve every edge afterwards.
        check: As in ``read``.

    Raises:
        MeshError: If an argument is out of its range, or a periodic pair does not match.
    """
    first, growth = positive(first, "the first layer's thickness"), positive(growth, "the growth")
    if count is not None and not (isinstance(count, Integral) and 0 < count <= _MOST_LAYERS):
        raise MeshError(f"the count of layers must be from 1 to {_MOST_LAYERS}, not {count!r}.")
    if growth < 1 or (growth == 1 and count is None):
        raise MeshError("the layers' growth must be above 1, or 1 if their count is given.")
    if (count or 1) * math.log10(growth) > _MOST_DECADES:
        raise MeshError(f"layers that grow by {growth:g} each soon outgrow any mesh. Grow less.")
    if first < _THINNEST * abs(domain.exterior.box).max():
        raise MeshError(f"a first layer of {first:.3g} would be lost in the coordinates' rounding.")
    mesh, dim, periodic = domain.mesh, domain.mesh.topology.dim, [tuple(p) for p in periodic]
    marked = [*enumerate(parts, WALL + 1), *((WALL, wall) for wall in walls)]
    nodes = (dolfinx.mesh.entities_to_geometry(mesh, dim - 1, b.facets) for _, b in marked)
    shares = gather(mesh.comm, [mesh.geometry.x[n[:, :dim], :dim].mean(axis=1) for n in nodes])
    collect = domain._whole()

    def make() -> CoarseMesh:
        whole = collect()
        sides = named_sides(whole)
        centres = whole.vertices()[np.sort(whole.side_vertices(sides))].mean(axis=1)
        # Both sides of a thin wall have one centre, and so get one kind.
        distinct, copies = np.unique(centres, axis=0, return_inverse=True)
        tree, kinds = scipy.spatial.KDTree(distinct), np.zeros(len(distinct), dtype=int)
        for (kind, _), own in zip(marked, zip(*shares, strict=True), strict=True):
            kinds[tree.query(np.concatenate(own))[1]] = kind
        pairs = [pair.numbers for pair in match(whole, periodic)]
        kinds, bodies = kinds[copies], domain._cuts.bodies(whole.regions, len(whole.cells))
        kinds[(kinds == WALL) & (bodies[sides // (dim + 1)] > 0)] = 0
        signatures = place_signatures(whole, sides)
        layering = Layering(first, count, growth, pairs, centres, signatures, kinds)
        if whole.base:  # New layers replace the old.
            whole = replace(refined(whole.base.mesh, whole.base.levels), notices=whole.notices)
        return layered(whole, layering)

    return build(make, "the mesh with layers", mesh.comm, refine, check)
