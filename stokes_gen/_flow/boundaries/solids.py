"""A case's solids on a mesh from which they are cut loose, and the facets at which they touch."""

import numpy as np
from dolfinx import fem
from dolfinx.mesh import entities_to_geometry

from mesh_gen import Domain
from stokes_gen._common.ranks import together
from stokes_gen._flow.case.model import Case, Scalar
from stokes_gen._flow.regions import in_regions
from stokes_gen._operator.faces import Face, cells_and_sides
from stokes_gen._operator.pieces import Marks
from stokes_gen._operator.spaces import Indices, Reals, images_of, touched, with_ghosts
from stokes_gen._operator.terms.contact import Twins, global_nodes, twin_nodes
from stokes_gen._operator.ties import Ties


class Solids:
    """Construction is collective. Facets are this rank's, in the domain's numbering.

    A *body* is the fluid, with the number 0, or one of the case's solids, numbered from 1. An
    *interface* is where two bodies touch. Each of them has its own facets there.

    Attributes:
        bodies: That of each owned cell.
        dry: The exterior facets of solids' cells.
        interfaces: Both sides of all interfaces.
        far: Of each pair of those, the one in the body with the higher number.
    """

    def __init__(self, case: Case, domain: Domain) -> None:
        mesh, self._facets, d = domain.mesh, domain.exterior.facets, domain.mesh.topology.dim
        self.bodies = np.zeros(mesh.topology.index_map(d).size_local, int)
        for number, name in reversed(list(enumerate(case.solids, 1))):
            self.bodies[domain.region(name)] = number
        self._own = self._facing = own = np.zeros(self._facets.size, int)
        if case.solids:
            own = self._own = self.bodies[cells_and_sides(mesh, self._facets)[:, 0]]
            corners = mesh.geometry.x[entities_to_geometry(mesh, d - 1, self._facets)[:, :d], :d]
            twins = Twins(mesh.comm, corners)
            self._facing = np.where(twins.exist, twins.take(own), own)
        self.dry: Indices = self._facets[own > 0]
        self.interfaces: Indices = self._facets[own != self._facing]
        self.far: Indices = self._facets[own > self._facing]

    def wetted(self, body: int | None = None) -> Indices:
        """Return both sides of the interfaces between the fluid and one solid, or any."""
        fluid, solid = np.sort([self._own, self._facing], axis=0)
        return self._facets[(fluid == 0) & (solid > 0 if body is None else solid == body)]


class Interfaces:
    """Both sides of all interfaces, in one space. Construction and all methods are collective.

    Args:
        facets: This rank's.
        x: The positions of the local nodes.

    Attributes:
        face: Those facets.
        twins: Tells for each of them about the one on the other side.
        pairs: The global numbers of their nodes, each with that of the node which it faces.
    """

    def __init__(self, V: fem.FunctionSpace, facets: Indices, x: Reals) -> None:
        self.facets, self.face = facets, Face(V, facets)
        self.twins = Twins(V.mesh.comm, self.face.corners)
        self.pairs = np.dstack([global_nodes(self.face), twin_nodes(self.face, x)])
        self._ties = Ties(V, self.pairs.reshape(-1, 2))

    def facing(self, facets: Indices) -> Indices:
        """Return this rank's facets that face any rank's given ones."""
        return self.facets[self.twins.take(np.isin(self.facets, facets))]

    def summed(self, local: Reals, orders: tuple[int, ...] = ()) -> Reals:
        """Return rows at the local nodes, with the sum of those at one place at each of them."""
        sums = np.column_stack([_summed(self.face.V, self._ties, each) for each in local.T])
        if images := images_of(self.face.V):
            images.fill(sums, images.turning(orders, sums.shape[1]))
        return sums


class Joints:
    """How one scalar passes the interfaces. Construction and all methods are collective.

    Args:
        contacts: This rank's facets with a contact, which may include thin walls.
        solid: Whether each owned cell is.

    Attributes:
        ties: The nodes at which the scalar is continuous.
        shut: Whether each owned cell lies in a solid that does not conduct the scalar at all.
        idle: Whether each local node has only such cells.
        yielding: Whether each of those is the fluid's, and tied to a solid that conducts better.
    """

    def __init__(
        self,
        scalar: Scalar,
        domain: Domain,
        interfaces: Interfaces,
        contacts: Indices,
        solid: Marks,
    ) -> None:
        self._interfaces, face, twins = interfaces, interfaces.face, interfaces.twins
        self._V, kappa = face.V, _conductivities(scalar, domain)
        self.shut = solid & (kappa == 0)
        self.idle = ~touched(face.V, face.V.dofmap.list[: solid.size][~self.shut])
        own, shut = kappa[face.cells], self.shut[face.cells]
        passing = ~(shut | twins.take(shut))[:, None]

        # A tie on the rim of a contact would be a short circuit around it.
        rim = face.V.mesh.comm.allgather(np.unique(global_nodes(Face(face.V, contacts))))
        tied = passing & ~np.isin(interfaces.pairs, np.concatenate(rim)).any(axis=2)
        self.ties = Ties(face.V, interfaces.pairs[tied])
        poorer = passing & (~solid[face.cells] & ~(own >= twins.take(own)))[:, None]
        self._poorer = touched(face.V, face.nodes[poorer[:, 0]])
        self.yielding = touched(face.V, face.nodes[tied & poorer])

    def held(self, facets: Indices) -> Marks:
        """Return whether a value on some facets holds at each local node."""
        return self.summed((self._nodes(facets) & ~self.yielding).astype(float)) > 0

    def exposed(self, facets: Indices) -> Marks:
        """Return where the fluid touches a better conductor, which some facets' values miss."""
        held = self._interfaces.summed((self._nodes(facets) & ~self._poorer).astype(float)[:, None])
        return np.asarray(self._poorer & (held[:, 0] == 0))

    def reach(self, facets: Indices, nodes: Marks) -> bool:
        """Return whether some facets have any of some local nodes."""
        return bool(self._V.mesh.comm.allreduce(nodes[Face(self._V, facets).nodes].any()))

    def summed(self, local: Reals) -> Reals:
        """Return values at the local nodes, with each tied group's sum at all of its nodes."""
        return _summed(self._V, self.ties, local)

    def _nodes(self, facets: Indices) -> Marks:
        return touched(self._V, Face(self._V, facets).nodes)


def _summed(V: fem.FunctionSpace, ties: Ties, local: Reals) -> Reals:
    return with_ghosts(V, ties.sum(local[: ties.tied.size]))[:, 0]


def _conductivities(scalar: Scalar, domain: Domain) -> Reals:
    """Return it at each owned cell's centre, or NaN where it changes with t or with a scalar."""
    given, mesh, d = scalar.conductivity, domain.mesh, domain.mesh.topology.dim
    cells = np.arange(mesh.topology.index_map(d).size_local)
    centres = mesh.geometry.x[mesh.geometry.dofmaps[0][cells, : d + 1], :d].mean(axis=1)
    found = np.full(cells.size, np.nan)
    with together(mesh.comm):
        for inside, field in in_regions(given, domain, cells):
            if not (field.moves or field.variables - set("xyz")):
                found[inside] = field.at(centres[inside], 1, finite=False)(0.0)[:, 0]
    return found
