"""The Taylor–Hood spaces, and values at their nodes."""

import basix.ufl
import numpy as np
from dolfinx import fem, la
from dolfinx.mesh import Mesh
from numpy.typing import NDArray

from stokes_gen._common.errors import InputError
from stokes_gen._operator.geometry import geometry_of
from stokes_gen._operator.kernels.library import arrange

type Vector = NDArray[np.float64]
"""This rank's own entries of a distributed vector, without ghosts."""

type Reals = NDArray[np.float64]
type Indices = NDArray[np.int32]

VELOCITY_DEGREES = {"P2P1": 2, "P3P2": 3}
_VARIANTS = {"gll": basix.LagrangeVariant.unset, "equispaced": basix.LagrangeVariant.equispaced}


class PeriodicMesh(Mesh):
    """What ``periodic.glue`` returns. Its ``shifts`` are the independent periods, as rows."""

    shifts: Reals


def periods(mesh: Mesh) -> Reals:
    """Return a mesh's periods as rows; an ordinary mesh has none."""
    shifts = mesh.shifts if isinstance(mesh, PeriodicMesh) else np.zeros((0, mesh.geometry.dim))
    return geometry_of(mesh).padded(shifts)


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
    return fem.functionspace(mesh, velocity), fem.functionspace(mesh, ("Lagrange", degree - 1))


def places_of_nodes(space: fem.FunctionSpace) -> Indices:
    """Return a place of each local node in the flattened table of the cells' nodes."""
    nodes, index_map = space.dofmap.list, space.dofmap.index_map
    places = np.zeros(index_map.size_local + index_map.num_ghosts, np.int32)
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
    """Return a row of ``width`` values for each local node, given the owned ones. Collective."""
    local = la.vector(V.dofmap.index_map, width)
    local.array[: owned.size] = owned
    local.scatter_forward()
    return local.array.reshape(-1, width).copy()


def interpolated(
    source: fem.FunctionSpace, target: fem.FunctionSpace, owned: Vector, width: int = 1
) -> Vector:
    """Return a field's owned values in another Lagrange space on the same cells. Collective."""
    points = target.element.basix_element.points
    basis = source.element.basix_element.tabulate(0, points)[0, :, :, 0]
    cells, places = cells_of_nodes(target, slice(target.dofmap.index_map.size_local))
    local = with_ghosts(source, owned, width)[source.dofmap.list[cells]]
    return np.asarray(np.einsum("nm,nmw->nw", basis[places], local).ravel())


def node_positions(V: fem.FunctionSpace) -> Reals:
    """Return the local nodes' positions, with no rounding across a face such as x = 0.

    DOLFINx's own may be off by 1e-17, which would make sqrt(x) fail there and 1/x pass. A node on
    glued faces has its place on the first of them, and the call is then collective.
    """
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


def sum_at_nodes(V: fem.FunctionSpace, nodes: Indices, values: Reals) -> Reals:
    """Add up all ranks' values at each local node, ghosts too. Collective.

    ``values`` has the shape of ``nodes`` and one more axis, which the result keeps.
    """
    width = values.shape[-1]
    sums = la.vector(V.dofmap.index_map, width)
    for k, column in enumerate(sums.array.reshape(-1, width).T):
        spread = np.broadcast_to(values[..., k], nodes.shape)
        column[:] = np.bincount(nodes.ravel(), spread.ravel(), column.size)
    sums.scatter_reverse(la.InsertMode.add)
    sums.scatter_forward()
    return sums.array.reshape(-1, width).copy()


def touched(V: fem.FunctionSpace, nodes: Indices) -> NDArray[np.bool_]:
    """Return whether each local node is among the ``nodes`` of any rank. Collective."""
    return sum_at_nodes(V, nodes, np.ones(1))[:, 0] > 0
