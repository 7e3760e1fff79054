"""Integrals over boundary facets, in NumPy.

A face is small beside the mesh, so tabulating it costs far less than compiling a form for it.
"""

from collections.abc import Callable
from functools import cached_property

import basix
import numpy as np
import scipy.sparse
from dolfinx import fem
from dolfinx.mesh import Mesh, exterior_facet_indices

from stokes_gen._operator.cofactors import invert
from stokes_gen._operator.geometry import circumferences, geometry_of, reciprocals
from stokes_gen._operator.spaces import Indices, Reals, local_count, seam_of, summed


class Face:
    """A quadrature rule on some of this rank's exterior facets, straight or curved.

    Below, f counts facets, q the points on each, and m the velocity nodes on each. Points,
    normals and gradients have the velocity's d components; corners have the mesh's.

    Args:
        facets: Their numbers, or rows as from ``cells_and_sides``.

    Attributes:
        cells: The cell of each facet; shape (f).
        sides: Its number in that cell; shape (f).
        cell_nodes: All n velocity nodes of those cells; shape (f, n).
        nodes: The local numbers of the nodes, ghosts among them; shape (f, m).
        corners: The positions of ``vertices``; shape (f, d, d).
        vertices: Those of the nodes that are the facets' corners; shape (f, d).
        phi: The nodes' basis functions at the points; shape (f, q, m).
        points: Shape (f, q, d).
        barycentric: Their coordinates in any facet; shape (q, d).
        weights: They sum to the area, in a half plane to that of the whole surface; shape (f, q).
        inverse_radius: 1/y with that shape, if the mesh is a half plane.
        normals: Of unit length, outward; shape (f, q, d).
        inverse_jacobians: Those of the cells, at the points; shape (f, q, d, d).
    """

    def __init__(self, V: fem.FunctionSpace, facets: Indices) -> None:
        self.V, mesh = V, V.mesh
        self.geometry = geometry_of(mesh)
        self.dim, d, padded = self.geometry.dim, self.geometry.cell_dim, self.geometry.padded
        element = V.element.basix_element
        cells, self.sides = (facets if facets.ndim > 1 else cells_and_sides(mesh, facets)).T
        self.cells, self.cell_nodes = cells, V.dofmap.list[cells]
        xi, weights = basix.make_quadrature(
            basix.cell.subentity_types(element.cell_type)[d - 1][0], 2 * element.degree + 2
        )
        corners = basix.geometry(element.cell_type)[basix.topology(element.cell_type)[d - 1]]
        edges = corners[:, 1:] - corners[:, :1]
        reference = corners[:, :1] + xi @ edges

        closures = np.array(element.entity_closure_dofs[d - 1])
        self.nodes: Indices = V.dofmap.list[cells[:, None], closures[self.sides]]
        self.vertices = self.nodes[:, :d]
        self._tables = np.array([element.tabulate(1, each)[..., 0] for each in reference])
        tables = np.take_along_axis(self._tables, closures[:, None, None], axis=3)
        self._reference, self.barycentric = reference, np.column_stack([1 - xi.sum(axis=1), xi])
        self._phi = tables[:, 0]
        self.phi: Reals = self._phi[self.sides]
        self._slopes = np.einsum("sak,skqm->sqam", edges, tables[:, 1:])

        geometry = mesh.ufl_domain().ufl_coordinate_element().basix_element
        shapes = np.array([geometry.tabulate(1, each)[..., 0] for each in reference])
        X = mesh.geometry.x[mesh.geometry.dofmaps[0][cells], :d]
        ends = np.array(basix.topology(element.cell_type)[d - 1])[self.sides]
        self.corners: Reals = np.take_along_axis(X, ends[:, :, None], axis=1)
        self.points: Reals = padded(shapes[self.sides, 0] @ X)
        # Differences from one vertex keep the digits of a mesh that lies far from the origin.
        slopes = shapes[:, 1:].reshape(len(shapes), d * len(xi), -1)[self.sides]
        J = (slopes @ (X - X[:, :1])).reshape(len(X), d, len(xi), d).transpose(2, 3, 1, 0)
        self._J = J = np.ascontiguousarray(J)  # The facet is the last index, as for ``invert``.
        self._edges, (inverse, determinant) = edges[self.sides], invert(J)
        self.inverse_jacobians = padded(np.ascontiguousarray(inverse.transpose(3, 0, 1, 2)))
        # By Nanson's formula, which needs the measure of the reference cell's facets.
        outward = basix.cell.facet_outward_normals(element.cell_type)
        outward = outward * np.sqrt(np.linalg.det(edges @ edges.swapaxes(1, 2)))[:, None]
        normals = np.einsum("qkif,kf->qif", inverse, outward.T[:, self.sides])
        lengths = np.sqrt(np.einsum("qif,qif->qf", normals, normals))
        self._jacobians = np.ascontiguousarray((lengths * determinant).T)
        self.weights: Reals = weights * self._jacobians
        self.normals = padded(np.ascontiguousarray((normals / lengths[:, None]).transpose(2, 0, 1)))
        self.inverse_radius: Reals | None = None
        if self.geometry.revolved:
            self.weights *= circumferences(self.points[..., 1])
            self.inverse_radius = reciprocals(self.points[..., 1])

    @cached_property
    def areas(self) -> Reals:
        """Each facet's ∫ n; shape (f, d)."""
        return np.einsum("fq,fqi->fi", self.weights, self.normals)

    @property
    def centre(self) -> Reals:
        """The centroid of all ranks' facets. Collective."""
        comm, moment = self.V.mesh.comm, np.tensordot(self.weights, self.points, 2)
        return np.asarray(comm.allreduce(moment) / comm.allreduce(self.weights.sum()))

    @cached_property
    def nodal_normals(self) -> Reals:
        """Each facet's normal at its nodes, longer on larger facets; shape (f, m, d)."""
        fit = np.linalg.pinv(self._phi)[self.sides]
        return np.asarray(fit @ (self.normals * self._jacobians[..., None]))

    @cached_property
    def hats(self) -> Reals:
        """The linear functions of ``vertices`` at each facet's nodes; shape (f, m, d)."""
        return np.asarray((np.linalg.pinv(self._phi) @ self.barycentric)[self.sides])

    @cached_property
    def cell_basis(self) -> tuple[Reals, Reals]:
        """The basis of ``cell_nodes`` at the points, and its gradients; shapes (f, q, n[, d])."""
        tables = self._tables[self.sides]
        return tables[:, 0], tables[:, 1:].transpose(0, 2, 3, 1) @ self.inverse_jacobians

    def basis_of(self, space: fem.FunctionSpace) -> Reals:
        """Return the basis of another space's cells at the points; shape (f, q, its nodes)."""
        element = space.element.basix_element
        return self.tabulate(lambda points: element.tabulate(0, points)[0, :, :, 0])

    def tabulate(self, function: Callable[[Reals], Reals]) -> Reals:
        """Return a function of points in the reference cell, at each facet's own."""
        return np.asarray(np.array([function(each) for each in self._reference])[self.sides])

    def values(self, nodal: Reals) -> Reals:
        """Return a scalar function at the points, given its values at the local nodes."""
        return np.asarray(np.einsum("fqm,fm->fq", self.phi, nodal[self.nodes]))

    def gradients(self, nodal: Reals) -> Reals:
        """Return its gradient; shape (d, f, q). The rows of ``nodal`` may be several functions."""
        local = np.atleast_2d(nodal).take(self.cell_nodes, axis=1).swapaxes(0, 1)
        products = ((local - local[..., :1]) @ self._by_node).transpose(1, 2, 0)
        by_axis = products.reshape(*nodal.shape[:-1], self.dim, *self.weights.shape[::-1])
        return np.ascontiguousarray(by_axis.swapaxes(-1, -2))

    @cached_property
    def _by_node(self) -> Reals:
        """The gradients of ``cell_basis``, as a matrix for each facet; shape (f, n, d q)."""
        f, q, n, d = self.cell_basis[1].shape
        return self.cell_basis[1].transpose(0, 2, 3, 1).reshape(f, n, d * q)

    def stiffness(self, factor: Reals | float = 1.0) -> Reals:
        """Return each facet's ∫ factor ∇φ·∇φ, with gradients along the facet; shape (f, m, m)."""
        slopes, tangents = (
            self._slopes[self.sides],
            np.einsum("qikf,fak->fqai", self._J, self._edges),
        )
        raised = np.linalg.solve(tangents @ tangents.swapaxes(2, 3), slopes)
        return np.einsum("fq,fqam,fqan->fmn", factor * self.weights, slopes, raised)

    @cached_property
    def _spread(self) -> tuple[Indices, scipy.sparse.csr_array]:
        """The nodes, each once, and the map from values at the points to their loads."""
        nodes, rows = np.unique(self.nodes, return_inverse=True)
        columns = np.arange(self.weights.size).reshape(*self.weights.shape, 1)
        rows, columns = np.broadcast_arrays(rows.reshape(self.nodes.shape)[:, None], columns)
        entries = (self.weights[..., None] * self.phi).ravel(), (rows.ravel(), columns.ravel())
        return nodes, scipy.sparse.csr_array(entries, shape=(nodes.size, self.weights.size))

    def add_load(self, values: Reals, load: Reals) -> None:
        """Add this rank's ∫ values·v to a row for each local node; values are at the points."""
        nodes, spread = self._spread
        load[nodes] += spread @ values.reshape(-1, self.dim)

    def integrate(self, values: Reals) -> Reals:
        """Return the owned entries of ∫ values·v. Collective."""
        self.add_load(values, load := np.zeros((local_count(self.V), self.dim)))
        return summed(self.V, load, (1,))[: self.V.dofmap.index_map.size_local].ravel()

    def flux_weights(self) -> Reals:
        """Return the owned w for which the outflow is the sum of w·u over the ranks. Collective."""
        return self.integrate(self.normals)


def exterior_facets(mesh: Mesh) -> Indices:
    """Return this rank's, without a sector's periodic ones."""
    facets, d = exterior_facet_indices(mesh.topology), mesh.topology.dim
    if not (seam := seam_of(mesh)):
        return facets
    of_cells = mesh.topology.connectivity(d, d - 1).array.reshape(-1, d + 1)
    return np.setdiff1d(facets, of_cells[*np.vstack(seam.faces).T])


def cells_and_sides(mesh: Mesh, facets: Indices | None = None) -> Indices:
    """Return the cell of each exterior facet, by default of all, and its number in that cell."""
    topology, d = mesh.topology, mesh.topology.dim
    topology.create_connectivity(d - 1, d)
    topology.create_connectivity(d, d - 1)
    facets = exterior_facets(mesh) if facets is None else facets
    to_cells = topology.connectivity(d - 1, d)
    cells = to_cells.array[to_cells.offsets[facets]]
    of_cells = topology.connectivity(d, d - 1).array.reshape(-1, d + 1)[cells]
    sides = np.argmax(of_cells == np.asarray(facets)[:, None], axis=1)
    return np.column_stack([cells, sides]).astype(np.int32)
