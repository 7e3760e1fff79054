"""The public constructors. Rank 0 makes the coarse mesh; all ranks refine their share of it."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np
import scipy
from mpi4py import MPI

from mesh_gen import _refine
from mesh_gen._cache import cached, geometry_key
from mesh_gen._checks import check_resolution
from mesh_gen._clean import clean
from mesh_gen._coarse import CoarseMesh
from mesh_gen._collective import on_root
from mesh_gen._constants import reaching, variables
from mesh_gen._domain import Domain
from mesh_gen._errors import MeshError
from mesh_gen._formats.geo import MOST_CELLS_PER_RANK, Check, check_estimate
from mesh_gen._geometry import total_measure
from mesh_gen._groups import Cuts
from mesh_gen._messages import broadcast
from mesh_gen._partition import INTERIOR, Cells, early_levels, partition, split
from mesh_gen._pieces import Pieces
from mesh_gen._sources import ALGORITHMS, PathLike, Regions, blaming, load, positive, unit_box
from mesh_gen._words import counted

_MOST_REFINEMENTS = 64
"""More are counted as this many, which is refused too and keeps the count a small integer."""


def square(
    comm: MPI.Comm | None = None,
    size: float = 1 / 40,
    refine: int = 2,
    *,
    check: Check | None = None,
    cache: PathLike | None = None,
    algorithm: str = "frontal",
) -> Domain:
    """Mesh the unit square with unstructured triangles. Collective.

    The boundaries are left, right, bottom and top, numbered 1 to 4.

    Args:
        size: gmsh's cell size before refinement.
        algorithm: gmsh's "frontal", whose triangles are the most even, "delaunay" or "meshadapt".
        cache: A folder of your own that keeps gmsh's mesh for the next call. For the other
            arguments, see ``read``.
    """
    if not (isinstance(algorithm, str) and algorithm in ALGORITHMS):
        raise MeshError(f"the algorithm must be one of {', '.join(ALGORITHMS)}, not {algorithm!r}.")
    return _unit_box(2, comm, size, refine, check, cache, algorithm)


def cube(
    comm: MPI.Comm | None = None,
    size: float = 1 / 16,
    refine: int = 0,
    *,
    check: Check | None = None,
    cache: PathLike | None = None,
) -> Domain:
    """Mesh the unit cube with unstructured tetrahedra. Collective.

    The boundaries are left, right (x), bottom, top (y), back and front (z), numbered 1 to 6.

    Args:
        size: gmsh's cell size before refinement.
        cache: A folder of your own that keeps gmsh's mesh for the next call. For the other
            arguments, see ``read``.
    """
    return _unit_box(3, comm, size, refine, check, cache)


def read(
    path: PathLike,
    comm: MPI.Comm | None = None,
    refine: int = 0,
    *,
    regions: Regions = None,
    tags: PathLike | None = None,
    check: Check | None = None,
    size: float | None = None,
    scale: float | None = None,
    cache: PathLike | None = None,
    for_layers: bool = False,
    parameters: Mapping[str, float] | None = None,
) -> Domain:
    """Read a mesh file, run a .geo script, or mesh a STEP file or a surface. Collective.

    Args:
        path: The file, or SimVascular's folder. Only rank 0 opens it.
        comm: The ranks that share the mesh; by default all.
        refine: How many times to halve every edge.
        regions: Names or numbers of the cell groups to keep; by default all cells.
        tags: A second file with the facet tags of an XDMF or DOLFIN mesh; by default it is
            looked for.
        check: Called on rank 0 with the number of cells before refinement and the dimension, so
            that it can refuse a job that is too large. What it raises is raised on all ranks.
            ``square`` and ``cube`` also call it with an estimate before they run gmsh, and so
            does a script on which gmsh takes more than two seconds.
        size: The cell size for STEP or a surface, in its own unit; by default it suits the shape.
        scale: A factor for all coordinates, such as 1e-3 from millimetres to metres.
        cache: A folder of your own that keeps the mesh of a .geo, STEP or STL file for the next
            call, as long as the file's contents stay the same. A script that refers to anything
            outside itself is always run.
        for_layers: Whether ``add_layers`` will follow. The default ``size`` is then twice as large.
        parameters: Values for the constants that a .geo script declares, as with
            ``DefineConstant[radius = 1];``. ``Domain.parameters`` has those that it has taken.

    Raises:
        MeshError: If the file cannot be read or the mesh cannot be used.
    """

    def make() -> CoarseMesh:
        with blaming(path):
            constants, notices = reaching(path, parameters or {})
        options = size, scale, for_layers, constants
        key = cache and geometry_key(path, regions, tags, *options)
        mesh = cached(cache, key, lambda: load(path, regions, tags, check, *options))
        mesh = replace(mesh, notices=[*mesh.notices, *notices])
        here = Path(path).expanduser().absolute()  # The cache may have it from a copy of the file.
        return replace(mesh, geometry=mesh.geometry and replace(mesh.geometry, path=here))

    domain = build(make, path, comm, refine, check)
    if domain.has_geometry:
        comm = domain.mesh.comm
        file = on_root(comm, Path(path).expanduser().absolute) or path
        domain.constants = frozenset(broadcast(comm, on_root(comm, lambda: variables(file)[0])))
        same: dict[str, Any] = {"regions": regions, "size": size, "scale": scale, "check": check}
        domain._read = partial(read, file, comm, refine, cache=cache, for_layers=for_layers, **same)
    return domain


def _unit_box(
    dim: int,
    comm: MPI.Comm | None,
    size: float,
    refine: int,
    check: Check | None,
    cache: PathLike | None,
    algorithm: str = "frontal",
) -> Domain:
    size = positive(size, "the cell size")

    def make() -> CoarseMesh:
        check_estimate(1, size, dim, check)
        return cached(cache, (dim, size, algorithm), lambda: unit_box(dim, size, algorithm))

    return build(make, "the unit square" if dim == 2 else "the unit cube", comm, refine, check)


def build(
    make: Callable[[], CoarseMesh],
    source: PathLike,
    comm: MPI.Comm | None,
    refine: int,
    check: Check | None,
    cuts: Cuts | None = None,
) -> Domain:
    """Share out and refine what rank 0 makes, after any ``cuts``. Collective."""
    if isinstance(refine, bool) or not isinstance(refine, Integral) or refine < 0:
        raise MeshError(f"refine must be a whole number, 0 or more, not {refine!r}.")
    comm = MPI.COMM_WORLD if comm is None else comm
    ranks, refine = comm.size, int(refine)

    kept: list[CoarseMesh] = []  # on rank 0, for thin walls, adaptation and writing

    def cut_along(more: Cuts) -> Domain:
        return build(lambda: kept[0], source, comm, refine, None, more)

    def collect() -> Callable[[], CoarseMesh]:
        return lambda: refined(kept[0], refine)

    def prepare() -> tuple[tuple[np.ndarray, Cells], tuple]:
        kept.append(coarse := make())
        if cuts:
            from mesh_gen._cut import cut

            coarse = cut(coarse, cuts)
        if check:
            check(len(coarse.cells), coarse.dim)
        with blaming(source):
            _check_size(coarse, refine, ranks)
        marks = np.full(coarse.cells.shape, INTERIOR, dtype=np.int32)
        marks.flat[coarse.exterior] = np.arange(len(coarse.exterior))
        whole = coarse.cells, Cells(coarse.nodes, marks, coarse.order)
        early = early_levels(len(coarse.cells), coarse.dim, refine, ranks)
        for _ in range(early):
            whole = split(*whole)
        measure = total_measure(coarse.nodes, coarse.order)
        groups = coarse.boundaries, coarse.regions
        return whole, (refine - early, *groups, measure, coarse.notices, kept[0].geometry)

    whole, summary = on_root(comm, prepare) or (None, None)
    levels, groups, regions, measure, notices, geometry = broadcast(comm, summary)
    straight, cells = partition(comm, whole)
    del whole
    mesh = _refine.refine(straight, cells, levels)
    facets, marks = _refine.exterior_facets(mesh, cells, levels)
    parents = np.asarray(mesh.topology.original_cell_index) >> (mesh.topology.dim * refine)
    described = mesh, facets, marks, groups, measure, notices, regions, parents
    origin = bool(geometry), refine, geometry.parameters if geometry else None
    return Domain(*described, cut_along, collect, lambda: kept[0], *origin, cuts)


def refined(coarse: CoarseMesh, levels: int) -> CoarseMesh:
    """Refine a whole mesh uniformly, on one rank."""
    if not levels:
        return coarse
    own = Pieces.of(coarse)
    vertices, cells = own.cells, Cells(own.nodes, own.sides, coarse.order)
    for _ in range(levels):
        vertices, cells = split(vertices, cells)
    parents = np.arange(len(vertices)) >> (coarse.dim * levels)
    fine = clean(Pieces(vertices, cells.nodes, parents, cells.marks).raw(coarse), slit=True)
    if base := coarse.base:
        nearest = scipy.spatial.KDTree(coarse.vertices()).query(fine.vertices())[1]
        base = replace(base, origins=base.origins[nearest], levels=base.levels + levels)
    kept = {key: getattr(coarse, key) for key in ("notices", "changes", "geometry", "layering")}
    return replace(fine, base=base, **kept)


def _check_size(coarse: CoarseMesh, refine: int, ranks: int) -> None:
    cells = len(coarse.cells) << (coarse.dim * min(refine, _MOST_REFINEMENTS))
    if cells > MOST_CELLS_PER_RANK * ranks:
        raise MeshError(
            f"{refine} refinements of {counted(len(coarse.cells), 'cell')} give more than the "
            f"{MOST_CELLS_PER_RANK:.1e} cells that a rank can number. Refine less."
        )
    if cells < ranks:
        raise MeshError(
            f"{counted(cells, 'cell')} cannot be shared among {ranks} ranks. Use fewer ranks, or "
            "refine the mesh."
        )
    if refine == 0:
        check_resolution(coarse)
