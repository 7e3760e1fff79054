"""A new mesh with other cell sizes: from the geometry if there is one, else by bisection."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import scipy

from mesh_gen._bisection import bisect
from mesh_gen._build import build
from mesh_gen._checks import check_resolution
from mesh_gen._clean import clean
from mesh_gen._coarse import CoarseMesh, Geometry
from mesh_gen._domain import Domain
from mesh_gen._errors import MeshError
from mesh_gen._formats.geo import MOST_CELLS_PER_RANK, Check, SizeField
from mesh_gen._layers import base_factors, layered
from mesh_gen._messages import gather
from mesh_gen._periodic import Pair, Periodic, match
from mesh_gen._sizes import vertex_sizes
from mesh_gen._sources import load_again
from mesh_gen._wrap import owned_nodes

_STEPS = 64
"""Factors are rounded to this many steps for each doubling. gmsh answers the least change of a
size with another mesh, and the caller's round-off depends on the number of ranks."""

_FEWEST = 0.5
"""With less than this share of the cells that were asked for, gmsh has not followed the sizes."""

_MOST, _COARSEST = 1.12, 1.25
"""A coarse mesh gets extra cells at the geometry's edges, and would grow with every round. Beyond
the first ratio of cells it is made once more, with sizes that are larger by up to the second."""


def adapt(
    domain: Domain,
    factors: np.ndarray,
    *,
    like: Domain | None = None,
    periodic: Periodic = (),
    check: Check | None = None,
    order: int = 2,
) -> Domain:
    """Return a mesh of the same domain whose cells are smaller or larger. Collective.

    A geometry is meshed anew, with about sum(factors^−d) cells and those that grading adds. Any
    other mesh is refined by bisection, where factors above 1 do nothing. Thin walls are not cut.

    Args:
        factors: For each of this rank's own cells, the wanted size over the present one. Or
            the same for each corner of those cells, shape (cells, d + 1) as in the geometry's
            dofmap, which lets the cells shrink towards a single vertex.
        like: A domain whose geometry and layers are used, such as a saved mesh's ancestor.
        periodic: Pairs of boundaries, by name or number, that must stay meshed alike.
        check: As in ``read``. It hears an estimate first.
        order: 2 or 3, the degree of the curved cells that are made from a geometry. A domain whose
            own degree is higher keeps that.

    Raises:
        MeshError: If the factors are not one positive number for each cell, or a periodic pair does
            not match.
    """
    comm, topology = domain.mesh.comm, domain.mesh.topology
    corners = owned_nodes(domain.mesh)[1][:, : topology.dim + 1]
    factors, periodic = np.asarray(factors, dtype=float), [tuple(pair) for pair in periodic]
    sound = factors.shape == corners.shape[: factors.ndim] and factors.ndim in (1, 2)
    sound = sound and bool(((factors > 0) & (factors < np.inf)).all())
    if set(comm.allgather((sound, factors.ndim))) != {(True, factors.ndim)}:
        raise MeshError(
            "the factors must be positive numbers, one for each of a rank's own cells or for each "
            "of their corners."
        )
    if order not in (2, 3):
        raise MeshError(f"the order of curved cells must be 2 or 3, not {order!r}.")
    index = np.asarray(topology.original_cell_index)[: len(corners)]
    parts, whole = gather(comm, (index, corners, factors)), domain._whole()
    original = (like or domain)._source

    def make() -> CoarseMesh:
        mesh = whole()
        index, corners, factors = map(np.concatenate, zip(*parts, strict=True))
        turn = np.argsort(index)
        factors = _by_position(mesh, corners[turn], factors[turn])
        factors = 2 ** (np.rint(_STEPS * np.log2(factors)) / _STEPS)
        return adapted(mesh, factors, original(), periodic, check, order)

    return build(make, "the adapted mesh", comm, 0, check)


def _by_position(mesh: CoarseMesh, corners: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """Return the factors in a whole mesh's order, which cutting or wrapping it has changed."""
    if factors.ndim == 1:
        centres = mesh.nodes[:, : mesh.dim + 1].mean(axis=1)
        return factors[scipy.spatial.KDTree(corners.mean(axis=1)).query(centres)[1]]
    x = mesh.vertices()
    tree, least = scipy.spatial.KDTree(x), np.full(len(x), np.inf)
    np.minimum.at(least, tree.query(corners)[1], factors)
    return least[tree.query(x)[1]][mesh.cells]  # Both sides of a slit have one place.


def adapted(
    mesh: CoarseMesh,
    factors: np.ndarray,
    like: CoarseMesh | None = None,
    periodic: Periodic = (),
    check: Check | None = None,
    order: int = 2,
) -> CoarseMesh:
    """Do the work of ``adapt`` on a whole mesh. The notices are those of this step alone."""
    geometry, layering = (like.geometry, like.layering) if like else (None, None)
    _announce(factors if geometry else np.minimum(factors, 1), mesh.dim, check)
    if not layering:
        return _resized(mesh, factors, geometry, periodic, order)
    if base := mesh.base:
        mesh, factors = base.mesh, base_factors(mesh, base, factors)
    return layered(
        _resized(mesh, factors, geometry, [*periodic, *layering.periodic], order), layering
    )


def _resized(
    mesh: CoarseMesh, factors: np.ndarray, geometry: Geometry | None, periodic: Periodic, order: int
) -> CoarseMesh:
    pairs, notices = match(mesh, periodic), []
    if geometry:
        try:
            return _remeshed(mesh, factors, geometry, pairs, max(order, mesh.order))
        except MeshError as error:
            notices.append(f"Bisected the cells, since the geometry was not meshed anew: {error}")
    finer = clean(bisect(mesh, factors, pairs).raw(mesh), slit=True)
    return replace(finer, notices=notices, changes=notices, geometry=geometry)


def _announce(factors: np.ndarray, dim: int, check: Check | None) -> None:
    with np.errstate(over="ignore"):
        cells = (factors.reshape(len(factors), -1).mean(axis=1) ** -dim).sum()
    if cells > MOST_CELLS_PER_RANK:
        raise MeshError(f"the factors ask for about {cells:.1e} cells, which are too many.")
    if check:
        check(int(np.ceil(cells)), dim)


def _remeshed(
    mesh: CoarseMesh, factors: np.ndarray, geometry: Geometry, pairs: list[Pair], order: int
) -> CoarseMesh:
    axes, origin = geometry.frame[:-1], geometry.frame[-1]
    sizes, cells = vertex_sizes(mesh, factors, pairs)
    field = SizeField(
        corners=mesh.nodes[:, : mesh.dim + 1] @ axes + origin,
        sizes=sizes[mesh.cells] / geometry.scale,
        cells=cells,
        order=order,
        periodic=[(*pair.numbers, (pair.shift @ axes).tolist()) for pair in pairs if not pair.turn],
    )
    new = load_again(geometry, field)
    excess = len(new.cells) / cells
    if excess < _FEWEST:
        raise MeshError(f"gmsh made {len(new.cells):,} cells where about {cells:,} were asked for.")
    if excess > _MOST:
        larger = min(excess ** (1 / (mesh.dim - 1 / 2)), _COARSEST)  # between bulk and boundary
        with suppress(MeshError):
            new = load_again(geometry, replace(field, sizes=larger * field.sizes))
    if _groups(new) != _groups(mesh):
        raise MeshError("its boundaries or regions came out differently.")
    match(new, [pair.numbers for pair in pairs])
    check_resolution(new)
    return new


def _groups(mesh: CoarseMesh) -> list[tuple[int, bool, bool]]:
    groups = (g for g in (*mesh.boundaries, *mesh.regions) if len(g.members) or g.inside)
    return [(group.number, len(group.members) > 0, group.inside > 0) for group in groups]
