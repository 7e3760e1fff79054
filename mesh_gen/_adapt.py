"""A new mesh with other cell sizes: from the geometry if there is one, else by bisection."""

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
from mesh_gen._messages import gather
from mesh_gen._periodic import Pair, Periodic, match
from mesh_gen._sizes import vertex_sizes
from mesh_gen._sources import load_again
from mesh_gen._wrap import owned_nodes

_STEPS = 64
"""Factors are rounded to this many steps for each doubling. gmsh answers the least change of a
size with another mesh, and the caller's round-off depends on the number of ranks."""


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
        factors: For each of this rank's own cells, the wanted size over the present one.
        like: A domain whose geometry is used, such as the one that a saved mesh descends from.
        periodic: Pairs of boundaries, by name or number, that must stay meshed alike.
        check: As in ``read``. It hears an estimate first.
        order: 2 or 3, the degree of the curved cells that are made from a geometry. A domain whose
            own degree is higher keeps that.

    Raises:
        MeshError: If the factors are not one positive number for each cell, or a periodic pair does
            not match.
    """
    comm, topology = domain.mesh.comm, domain.mesh.topology
    centres = owned_nodes(domain.mesh)[1][:, : topology.dim + 1].mean(axis=1)
    factors, periodic = np.asarray(factors, dtype=float), [tuple(pair) for pair in periodic]
    sound = factors.shape == (len(centres),) and bool(((factors > 0) & (factors < np.inf)).all())
    if not all(comm.allgather(sound)):
        raise MeshError("the factors must be one positive number for each of a rank's own cells.")
    if order not in (2, 3):
        raise MeshError(f"the order of curved cells must be 2 or 3, not {order!r}.")
    index = np.asarray(topology.original_cell_index)[: len(centres)]
    parts, whole = gather(comm, (index, centres, factors)), domain._whole()
    geometry = (like or domain)._geometry

    def make() -> CoarseMesh:
        mesh = whole()
        index, centres, factors = map(np.concatenate, zip(*parts, strict=True))
        # By position, since a mesh that was cut or wrapped has another order of cells.
        turn, own = np.argsort(index), mesh.nodes[:, : mesh.dim + 1].mean(axis=1)
        factors = factors[turn][scipy.spatial.KDTree(centres[turn]).query(own)[1]]
        factors = 2 ** (np.rint(_STEPS * np.log2(factors)) / _STEPS)
        return adapted(mesh, factors, geometry, periodic, check, order)

    return build(make, "the adapted mesh", comm, 0, check)


def adapted(
    mesh: CoarseMesh,
    factors: np.ndarray,
    geometry: Geometry | None,
    periodic: Periodic = (),
    check: Check | None = None,
    order: int = 2,
) -> CoarseMesh:
    """Do the work of ``adapt`` on a whole mesh. The notices are those of this step alone."""
    pairs, notices = match(mesh, periodic), []
    if geometry:
        _announce(factors, mesh.dim, check)
        try:
            return _remeshed(mesh, factors, geometry, pairs, max(order, mesh.order))
        except MeshError as error:
            notices.append(f"Bisected the cells, since the geometry was not meshed anew: {error}")
    _announce(np.minimum(factors, 1), mesh.dim, check)
    finer = clean(bisect(mesh, factors, pairs).raw(mesh), slit=True)
    return replace(finer, notices=notices, changes=notices, geometry=geometry)


def _announce(factors: np.ndarray, dim: int, check: Check | None) -> None:
    with np.errstate(over="ignore"):
        cells = (factors**-dim).sum()
    if cells > MOST_CELLS_PER_RANK:
        raise MeshError(f"the factors ask for about {cells:.1e} cells, which are too many.")
    if check:
        check(int(np.ceil(cells)), dim)


def _remeshed(
    mesh: CoarseMesh, factors: np.ndarray, geometry: Geometry, pairs: list[Pair], order: int
) -> CoarseMesh:
    axes, origin = geometry.frame[:-1], geometry.frame[-1]
    field = SizeField(
        corners=mesh.nodes[:, : mesh.dim + 1] @ axes + origin,
        sizes=vertex_sizes(mesh, factors, pairs)[mesh.cells] / geometry.scale,
        cells=int((factors**-mesh.dim).sum()),
        order=order,
        periodic=[(*pair.numbers, (pair.shift @ axes).tolist()) for pair in pairs],
    )
    new = load_again(geometry, field)
    if _groups(new) != _groups(mesh):
        raise MeshError("its boundaries or regions came out differently.")
    match(new, [pair.numbers for pair in pairs])
    check_resolution(new)
    return new


def _groups(mesh: CoarseMesh) -> list[tuple[int, bool, bool]]:
    groups = (g for g in (*mesh.boundaries, *mesh.regions) if len(g.members) or g.inside)
    return [(group.number, len(group.members) > 0, group.inside > 0) for group in groups]
