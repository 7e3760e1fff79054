"""A Domain around a mesh that the caller has made with DOLFINx."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import dolfinx
import numpy as np

from mesh_gen._clean import clean
from mesh_gen._coarse import CoarseMesh
from mesh_gen._domain import Domain
from mesh_gen._errors import MeshError
from mesh_gen._geometry import measures
from mesh_gen._groups import Cuts, Group
from mesh_gen._messages import gather
from mesh_gen._pieces import assembled
from mesh_gen._raw import RawMesh
from mesh_gen._simplex import lattice


def from_dolfinx(
    mesh: dolfinx.mesh.Mesh,
    facet_tags: dolfinx.mesh.MeshTags | None = None,
    names: Mapping[str, int] | None = None,
    cell_tags: dolfinx.mesh.MeshTags | None = None,
) -> Domain:
    """Describe a caller's mesh as it is, ghost cells included, and unchecked. Collective.

    Args:
        facet_tags: Each value becomes a boundary, of the exterior facets that this rank owns.
        names: The boundaries' names, each with its value in ``facet_tags``.
        cell_tags: Each value becomes a region.
    """
    comm, topology, dim = mesh.comm, mesh.topology, mesh.topology.dim
    if topology.cell_name() not in ("triangle", "tetrahedron") or mesh.geometry.dim != dim:
        raise MeshError(
            "the mesh must be of triangles in the plane or tetrahedra in space, not of "
            f"{topology.cell_name()} cells in {mesh.geometry.dim} dimensions."
        )
    if facet_tags is not None and facet_tags.dim != dim - 1:
        raise MeshError(f"the tags are of dimension {facet_tags.dim}; facets have {dim - 1}.")
    topology.create_connectivity(dim - 1, dim)
    topology.create_connectivity(dim, dim - 1)
    facets = dolfinx.mesh.exterior_facet_indices(topology)

    tagged = values = np.empty(0, dtype=int)
    if facet_tags is not None:
        tagged, values = facet_tags.indices, facet_tags.values.astype(int)
    numbers = set().union(*comm.allgather(np.unique(values).tolist()))
    exterior = set().union(*comm.allgather(np.unique(values[np.isin(tagged, facets)]).tolist()))
    name_of = {number: name for name, number in (names or {}).items()}
    groups = []
    for number in sorted(numbers | set(name_of)):
        absence = "it lies inside the fluid" if number in numbers else "no facet has that tag"
        absence = "" if number in exterior else absence
        members = tagged[values == number]
        owned = members[members < topology.index_map(dim - 1).size_local]
        inside = comm.allreduce(len(np.setdiff1d(owned, facets)))
        groups.append(Group(number, name_of.get(number), members, absence, inside))
    order, nodes = owned_nodes(mesh)
    measure = comm.allreduce(float(measures(nodes, order, dim).sum()))
    regions = _regions(mesh, cell_tags)

    def whole() -> Callable[[], CoarseMesh]:
        raw = _gathered(mesh, groups, regions)
        return lambda: clean(raw())

    def cut_along(cuts: Cuts) -> Domain:
        from mesh_gen._build import build

        return build(whole(), "the mesh", comm, 0, None, cuts)

    return Domain(mesh, facets, facets, groups, measure, (), regions, None, cut_along, whole)


def _gathered(
    mesh: dolfinx.mesh.Mesh, boundaries: list[Group], regions: list[Group]
) -> Callable[[], RawMesh]:
    """Send the mesh to rank 0, and return what puts it together there. Collective."""
    topology, dim = mesh.topology, mesh.topology.dim
    order, nodes = owned_nodes(mesh)
    vertices, facets = (
        topology.connectivity(dim, e).array[: len(nodes) * (dim + 1)] for e in (0, dim - 1)
    )
    cells = topology.index_map(0).local_to_global(vertices).reshape(-1, dim + 1)
    start = topology.index_map(dim).local_range[0]
    members = [start * (dim + 1) + np.flatnonzero(np.isin(facets, g.members)) for g in boundaries]
    members += [start + group.members for group in regions]
    parts = gather(mesh.comm, [cells, nodes, *members])

    def whole() -> RawMesh:
        cells, nodes, *members = map(np.concatenate, zip(*parts, strict=True))
        groups = [replace(g, members=m) for g, m in zip(boundaries + regions, members, strict=True)]
        count = len(boundaries)
        return assembled(cells, nodes, order, groups[:count], groups[count:], "DOLFINx")

    return whole


def _regions(mesh: dolfinx.mesh.Mesh, tags: dolfinx.mesh.MeshTags | None) -> list[Group]:
    if tags is None:
        return []
    if tags.dim != (dim := mesh.topology.dim):
        raise MeshError(f"the tags are of dimension {tags.dim}; cells have {dim}.")
    owned = tags.indices < mesh.topology.index_map(dim).size_local
    numbers = sorted(set().union(*mesh.comm.allgather(np.unique(tags.values).tolist())))
    return [Group(int(n), None, tags.indices[owned & (tags.values == n)]) for n in numbers]


def owned_nodes(mesh: dolfinx.mesh.Mesh) -> tuple[int, np.ndarray]:
    """Return the geometry's degree, and the owned cells' nodes in the order of ``lattice``."""
    dim = mesh.topology.dim
    element = mesh.ufl_domain().ufl_coordinate_element().basix_element
    to_lattice = element.tabulate(0, lattice(dim, element.degree)[:, 1:] / element.degree)
    dofmap = mesh.geometry.dofmaps[0][: mesh.topology.index_map(dim).size_local]
    return element.degree, to_lattice[0, :, :, 0] @ mesh.geometry.x[:, :dim][dofmap]
