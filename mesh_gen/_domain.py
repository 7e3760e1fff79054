"""A distributed mesh with its boundary groups."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import dolfinx
import numpy as np
from mpi4py import MPI

from mesh_gen._coarse import CoarseMesh
from mesh_gen._errors import MeshError
from mesh_gen._groups import Cuts, Group, lookup
from mesh_gen._words import counted, extent, printable


@dataclass(frozen=True, eq=False)
class Boundary:
    """A set of exterior facets. Only ``facets`` differs from rank to rank.

    Attributes:
        number: Its physical group's number, or None if it is not a group of the file.
        name: Its name, if it has one.
        count: The number of its facets on all ranks together.
        box: The least and the greatest coordinates of its nodes, shape (2, d); NaN if it is empty.
        facets: The sorted local indices of this rank's facets.
        interior: How many more facets its group has inside the fluid, which are left out.
    """

    number: int | None
    name: str | None
    count: int
    box: np.ndarray
    facets: np.ndarray
    interior: int = 0

    @property
    def label(self) -> str:
        """Its name, or else its number."""
        return self.name or ("unnamed" if self.number is None else str(self.number))

    def __str__(self) -> str:
        place = f" in {extent(self.box)}" if self.count else ""
        return f"{printable(self.label)} ({counted(self.count, 'facet')}{place})"


class Domain:
    """What ``square``, ``cube`` and ``read`` return.

    Attributes:
        mesh: The DOLFINx mesh. It has no ghost cells, and every rank has cells. Its
            ``topology.original_cell_index`` and each cell's vertex order do not depend on the
            number of ranks.
        boundaries: The groups that have exterior facets, in order of number. They may overlap.
        untagged: The exterior facets in no group.
        exterior: All exterior facets.
        measure: The area or volume, with curved cells measured as curved.
        notices: What was changed or left out in reading, as sentences for the user.
        has_geometry: Whether ``adapt`` meshes it anew, from a gmsh script, STEP or a surface.
        refinements: How often every edge was halved since the cells were made or read.
        parameters: Those of ``read`` that have reached a script's constants, with their values.
        constants: The names of all that its script declares, if it comes straight from ``read``.
    """

    constants: frozenset[str] = frozenset()
    _read: Callable[..., "Domain"] | None = None

    def __init__(
        self,
        mesh: dolfinx.mesh.Mesh,
        facets: np.ndarray,
        marks: np.ndarray,
        groups: Sequence[Group],
        measure: float,
        notices: Sequence[str],
        regions: Sequence[Group],
        parents: np.ndarray | None,
        cut: Callable[[Cuts], "Domain"],
        whole: Callable[[], Callable[[], CoarseMesh]],
        source: Callable[[], CoarseMesh | None] = lambda: None,
        has_geometry: bool = False,
        refinements: int = 0,
        parameters: Mapping[str, float] | None = None,
        cuts: Cuts | None = None,
    ) -> None:
        self._cuts = cuts or Cuts()
        self._regions, self._parents, self._cut = regions, parents, cut
        # Collective. On rank 0, what it returns puts all the cells together, with no wall cut.
        self._whole = whole
        self._source = source  # On rank 0, it returns the mesh that knows the geometry and layers.
        self.has_geometry, self.refinements = has_geometry, refinements
        self.parameters = dict(parameters or {})
        self.mesh = mesh
        self.measure = measure
        self.notices = tuple(notices)
        self._groups = groups
        self._facets = facets
        nodes = dolfinx.mesh.entities_to_geometry(mesh, mesh.topology.dim - 1, facets)
        self._nodes = mesh.geometry.x[nodes]  # the vertices come first

        loose = np.ones(len(facets), dtype=bool)
        boundaries = []
        for group in groups:
            if not group.absence:
                inside = np.isin(marks, group.members)
                loose &= ~inside
                boundary = self._describe(inside, group.name, group.number)
                boundaries.append(replace(boundary, interior=group.inside))
        self.boundaries = tuple(boundaries)
        self.untagged = self._describe(loose, "untagged")
        self.exterior = self._describe(np.ones_like(loose), "exterior")

    def boundary(self, key: str | int) -> Boundary:
        """Return the boundary with that name, in any letter case, or with that number.

        Raises:
            MeshError: If there is none. The message gives the nearest names.
        """
        number = lookup(self._groups, key, "boundary").number
        return next(boundary for boundary in self.boundaries if boundary.number == number)

    def inside(self, key: str | int) -> int:
        """Return how many facets of a group have fluid on both sides; 0 for an unknown group."""
        try:
            return self._sheet(key).inside
        except MeshError:
            return 0

    def cut(self, keys: Collection[str | int], solids: Sequence[str | int] = ()) -> "Domain":
        """Return the domain cut open along these groups' facets inside the fluid. Collective.

        Each such facet becomes two exterior ones, so that a pressure can jump across a thin wall.

        Args:
            solids: Regions that are cut loose from the fluid and from each other. What is left of
                the fluid may then be in several pieces.

        Raises:
            MeshError: If a group does not exist, or a thin wall alone would part the fluid.
        """
        numbers = {group.number for group in map(self._sheet, keys) if group.inside}
        regions = [*self._cuts.solids, *(lookup(self._regions, k, "region").number for k in solids)]
        cuts = Cuts(self._cuts.walls | numbers, tuple(dict.fromkeys(regions)))
        return self if cuts == self._cuts else self._cut(cuts)

    def reshaped(self, parameters: Mapping[str, float]) -> "Domain":
        """Return the domain that its script makes with other values of some constants. Collective.

        Raises:
            MeshError: If it was changed after ``read``, or the script fails with these values.
        """
        if not self._read:
            raise MeshError(
                "only a domain that comes straight from a .geo script can take another shape. Call "
                "read with the new parameters, and change its result as before."
            )
        if unknown := parameters.keys() - self.constants:
            raise MeshError(f"the script declares no constant {printable(min(unknown))}.")
        return self._read(parameters={**self.parameters, **parameters})

    def _sheet(self, key: str | int) -> Group:
        groups = [replace(group, absence="") if group.inside else group for group in self._groups]
        return lookup(groups, key, "boundary")

    def region(self, key: str | int) -> np.ndarray:
        """Return this rank's own cells in the cell group with that name or number, in order.

        Raises:
            MeshError: If there is none. The message gives the nearest names.
        """
        members = lookup(self._regions, key, "region").members
        return members if self._parents is None else np.flatnonzero(np.isin(self._parents, members))

    def select(
        self, where: Callable[[np.ndarray], np.ndarray], name: str | None = None
    ) -> Boundary:
        """Return the exterior facets whose vertices all satisfy a condition. Collective.

        Args:
            where: Takes coordinates of shape (3, n), as in DOLFINx, and returns n truth values.
        """
        vertices = self._nodes[:, : self.mesh.topology.dim]
        x = np.ascontiguousarray(vertices.reshape(-1, 3).T)
        inside = np.broadcast_to(where(x), x.shape[1]).reshape(vertices.shape[:2])
        return self._describe(inside.all(axis=1), name)

    def part(self, facets: np.ndarray, name: str | None = None) -> Boundary:
        """Return the boundary made of the exterior facets among ``facets``. Collective."""
        return self._describe(np.isin(self._facets, facets), name)

    def _describe(
        self, inside: np.ndarray, name: str | None, number: int | None = None
    ) -> Boundary:
        comm, dim = self.mesh.comm, self.mesh.topology.dim
        x = self._nodes[inside].reshape(-1, 3)[:, :dim]
        box = np.array([x.min(axis=0, initial=np.inf), (-x).min(axis=0, initial=np.inf)])
        comm.Allreduce(MPI.IN_PLACE, box, MPI.MIN)
        count = comm.allreduce(int(inside.sum()))
        box = box * [[1], [-1]] + 0.0 if count else np.full_like(box, np.nan)
        return Boundary(number, name, count, box, self._facets[inside])

    def __repr__(self) -> str:
        topology = self.mesh.topology
        cells = counted(topology.index_map(topology.dim).size_global, topology.cell_name())
        return f"<Domain of {cells}, boundaries {[b.label for b in self.boundaries]}>"
