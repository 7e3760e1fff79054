"""The Taylor–Hood spaces, and values at their nodes."""

from typing import Any

import basix.ufl
import numpy as np
from dolfinx import fem, la
from dolfinx.mesh import Mesh
from numpy.typing import NDArray

from stokes_gen._common.errors import InputError
from stokes_gen._operator.geometry import geometry_of
from stokes_gen._operator.kernels.library import arrange
from stokes_gen._operator.sector import Images, Seam, SectorSpace, joined

type Vector = NDArray[np.float64]
"""This rank's own entries of a distributed vector, without ghosts."""

type Reals = NDArray[np.float64]
type Indices = NDArray[np.int32]

VELOCITY_DEGREES = {"P2P1": 2, "P3P2": 3}
_VARIANTS = {"gll": basix.LagrangeVariant.unset, "equispaced": basix.LagrangeVariant.equispaced}


class PeriodicMesh(Mesh):
    """What ``periodic.glue`` returns. Its ``shifts`` are the independent periods, as rows."""

    shifts: Reals
    seam: Seam | None


def periods(mesh: Mesh) -> Reals:
    """Return a mesh's periods as rows; an ordinary mesh has none."""
    shifts = mesh.shifts if isinstance(mesh, PeriodicMesh) else np.zeros((0, mesh.geometry.dim))
    return geometry_of(mesh).padded(shifts)


def seam_of(mesh: Mesh) -> Seam | None:
    """Return the faces that are rotations of each other, if the mesh is a sector."""
    return mesh.seam if isinstance(mesh, PeriodicMesh) else None


def level_directions(mesh: Mesh) -> Reals:
    """Return rows that span the directions in which a periodic pressure cannot rise steadily."""
    if not (seam := seam_of(mesh)):
        return periods(mesh)
    return np.vstack([periods(mesh), np.linalg.eigh(seam.turn.along)[1].T[:2]])


def function_space(mesh: Mesh, element: Any) -> fem.FunctionSpace:
    """Return DOLFINx's, or on a sector that of ``sector.joined``. Collective."""
    space, seam = fem.functionspace(mesh, element), seam_of(mesh)
    return joined(space, seam) if seam else space


def images_of(V: fem.FunctionSpace) -> Images | None:
    """Return the turned copies of a space's nodes, if it has any."""
    return V.images if isinstance(V, SectorSpace) else None


def local_count(V: fem.FunctionSpace) -> int:
    """Return the number of local nodes: owned ones, ghosts and images."""
    nodes, images = V.dofmap.index_map, images_of(V)
    return int(nodes.size_local + nodes.num_ghosts + (images.originals.size if images else 0))


def originals(V: fem.FunctionSpace, nodes: NDArray[Any]) -> Indices:
    """Return some local nodes, with their originals in the place of any images."""
    if not (images := images_of(V)):
        return nodes
    return np.append(np.arange(images.first, dtype=np.int32), images.originals)[nodes]


def global_numbers(V: fem.FunctionSpace, nodes: Indices) -> NDArray[np.int64]:
    """Return those of some local nodes, in their shape."""
    return V.dofmap.index_map.local_to_global(originals(V, nodes).ravel()).reshape(nodes.shape)


def taylor_hood(
    mesh: Mesh, element: str = "P2P1", nodes: str = "gll"
) -> tuple[fem.FunctionSpace, fem.FunctionSpace]:
    """Return the velocity and pressure spaces of "P2P1" or "P3P2". Collective.

    Args:
        nodes: Where the two nodes inside an edge of P3 lie: at the Gauss–Lobatto points, "gll",
            as in DOLFINx, or at its thirds, "equispaced". The space is the same, its basis is not.
    """
    if element not in VELOCITY_DEGREES:
        raise InputError(f"unknown element {element!r}; choose from {', '.join(VELOCITY_DEGREES)}")
    degree, shape = VELOCITY_DEGREES[element], (geometry_of(mesh).dim,)
    variant = _VARIANTS[nodes if degree > 2 else "gll"]
    velocity = basix.ufl.element("Lagrange", mesh.basix_cell(), degree, variant, shape=shape)
    return function_space(mesh, velocity), function_space(mesh, ("Lagrange", degree - 1))


def places_of_nodes(space: fem.FunctionSpace) -> Indices:
    """Return a place of each local node in the flattened table of the cells' nodes."""
    nodes, places = space.dofmap.list, np.zeros(local_count(space), np.int32)
    arrange("invert_keys", nodes.size, nodes, places)
    return places


def cells_of_nodes(space: fem.FunctionSpace, chosen: Indices | slice) -> tuple[Indices, Indices]:
    """Return a cell that has each of some local nodes, and the node's place in that cell."""
    return np.divmod(places_of_nodes(space)[chosen], space.dofmap.list.shape[1])


def assemble_owned(form: fem.Form) -> Vector:
    """Assemble a compiled linear form and return its owned entries. Collective."""
    b = fem.assemble_vector(form)
    b.scatter_reverse(la.InsertMode.add)
    return b.array[: b.index_map.size_local * b.block_size].copy()


def set_owned(function: fem.Function, values: Vector) -> None:
    """Give a function its owned values and update its ghosts. Collective."""
    function.x.array[: values.size] = values
    function.x.scatter_forward()


def with_ghosts(V: fem.FunctionSpace, owned: Vector, width: int = 1) -> Reals:
    """Return a row of ``width`` values for each local node, given the owned ones. Collective.

    A row that is at least as wide as a vector is taken to start with one, which an image turns.
    """
    local = la.vector(V.dofmap.index_map, width)
    local.array[: owned.size] = owned
    local.scatter_forward()
    if not (images := images_of(V)):
        return local.array.reshape(-1, width).copy()
    rows = np.resize(local.array, (local_count(V), width))
    images.fill(rows, images.turning((1,) * (width >= len(images.matrix)), width))
    return rows


def interpolated(
    source: fem.FunctionSpace, target: fem.FunctionSpace, owned: Vector, width: int = 1
) -> Vector:
    """Return a field's owned values in another Lagrange space on the same cells. Collective."""
    points = target.element.basix_element.points
    basis = source.element.basix_element.tabulate(0, points)[0, :, :, 0]
    places = places_of_nodes(target)[: target.dofmap.index_map.size_local]
    on_cells = with_ghosts(source, owned, width).T.take(source.dofmap.list, axis=1)
    values = (on_cells.reshape(-1, basis.shape[1]) @ basis.T).reshape(width, -1)
    return np.asarray(values.take(places, axis=1).T.ravel())


def node_positions(V: fem.FunctionSpace) -> Reals:
    """Return the local nodes' positions, with no rounding across a face such as x = 0.

    DOLFINx's own may be off by 1e-17, which would make sqrt(x) fail there and 1/x pass. A node on
    glued faces has its place on the first of them, and the call is then collective.
    """
    if isinstance(V, SectorSpace):
        return V.positions(node_positions(V.unjoined))
    mesh, index_map = V.mesh, V.dofmap.index_map
    geometry = mesh.ufl_domain().ufl_coordinate_element().basix_element
    shapes = geometry.tabulate(0, V.element.basix_element.points)[0, :, :, 0]
    X, cells = mesh.geometry.x[:, : geometry_of(mesh).dim], mesh.geometry.dofmaps[0]
    x = np.empty((index_map.size_local + index_map.num_ghosts, X.shape[1]))
    for nodes, row in zip(V.dofmap.list.T, shapes, strict=True):
        first, *others = np.flatnonzero(abs(row) > 1e-12)
        origin = X[cells[:, first]]
        x[nodes] = origin + sum(row[k] * (X[cells[:, k]] - origin) for k in others)
    if len(shifts := periods(mesh)):
        nodes, mine = V.dofmap.list, shapes @ X[cells]
        sums = sum_at_nodes(V, nodes, np.concatenate([np.ones_like(mine[..., :1]), mine], axis=2))
        x -= np.ceil((x - sums[:, 1:] / sums[:, :1]) @ np.linalg.pinv(shifts) - 1e-6) @ shifts
    return x


def sum_at_nodes(
    V: fem.FunctionSpace, nodes: Indices, values: Reals, orders: tuple[int, ...] = ()
) -> Reals:
    """Add up all ranks' values at each local node, ghosts too. Collective.

    ``values`` has the shape of ``nodes`` and one more axis, which the result keeps.

    Args:
        orders: Those of the tensors along that axis, unless all are numbers; see ``Images``.
    """
    sums = np.empty((local_count(V), values.shape[-1]))
    for k, column in enumerate(sums.T):
        spread = np.broadcast_to(values[..., k], nodes.shape)
        column[:] = np.bincount(nodes.ravel(), spread.ravel(), column.size)
    return summed(V, sums, orders)


def summed(V: fem.FunctionSpace, rows: Reals, orders: tuple[int, ...] = ()) -> Reals:
    """Add up all ranks' rows at their local nodes in place, and return them. Collective."""
    sums, images = la.vector(V.dofmap.index_map, width := rows.shape[1]), images_of(V)
    if images:
        images.fold(rows, turning := images.turning(orders, width))
    shared = rows[: sums.array.size // width]
    sums.array[:] = shared.ravel()
    sums.scatter_reverse(la.InsertMode.add)
    sums.scatter_forward()
    shared[:] = sums.array.reshape(-1, width)
    if images:
        images.fill(rows, turning)
    return rows


def touched(V: fem.FunctionSpace, nodes: Indices) -> NDArray[np.bool_]:
    """Return whether each local node is among the ``nodes`` of any rank. Collective."""
    return sum_at_nodes(V, nodes, np.ones(1))[:, 0] > 0
