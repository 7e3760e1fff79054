"""The kernels' own numbering of the unknowns, over DOLFINx's partition."""

from functools import cached_property
from typing import Any

import numpy as np
from dolfinx import fem, la
from numpy.typing import NDArray

from stokes_gen._common.ranks import together
from stokes_gen._operator.geometry import geometry_of
from stokes_gen._operator.kernels.library import Steps, aligned, arranger, padded, zeros
from stokes_gen._operator.kernels.tables import BUNDLE, FEWEST, Reference, Rule, positive_scheme
from stokes_gen._operator.matrix_free.chains import Chains, Indices, looked_up
from stokes_gen._operator.matrix_free.collection import Collection, Terms
from stokes_gen._operator.matrix_free.geometry import CellSet, aspects, bent, split_cells
from stokes_gen._operator.matrix_free.halo import Halo, places_of, side_by_side
from stokes_gen._operator.matrix_free.numbering import banded, renumber, tiles, vertex_ranks
from stokes_gen._operator.matrix_free.stretch import STRETCHED, close_pairs
from stokes_gen._operator.spaces import function_space, images_of, local_count


class Layout:
    """Vectors as [owned velocities, ghosts | owned pressures, ghosts], and the cells that use them.

    Velocity nodes are numbered as a sweep completes them, so that it can consume each at once.
    Nodes that need more than the sweep come last: those shared with other ranks, on lines, in
    curved cells, between tiles, or in ``touched``. Pressures are numbered in bands, for the sparse
    products. Construction is collective.

    Attributes:
        Q: The pressure space, with the new numbers.
        straight: The owned straight cells.
        curved: The owned curved cells, with their geometry on ``rule``.
        shared: Whether each local velocity node of DOLFINx is on another rank too, or on a seam.
        aspects: Each owned cell's longest edge over its least height.
        close_pairs: The pairs of DOLFINx nodes that make up the smoother's lines.
        stretched: Whether more cells than a few slivers are five times as long as high.
        anisotropic: Whether that holds, or a quarter of the cells are far from regular.
        u_number: The new number of each local velocity node of DOLFINx.
        p_number: The same for the pressure.
        u_order: The owned velocity nodes of DOLFINx, in the new order.
        chains: The straight cells in the order of a sweep.
        collected: How many velocity nodes a sweep completes.
        offset: Where the pressure starts.
        size: The length of a vector.
    """

    def __init__(
        self, V: fem.FunctionSpace, Q: fem.FunctionSpace, quadrature_degree: int, touched: Indices
    ) -> None:
        with together(V.mesh.comm):
            arranger()  # Its compilation may fail on some ranks only.
        self.V, self.comm, self._ranks = V, V.mesh.comm, vertex_ranks(V.mesh)
        self.p_number, self.Q = banded(Q, self._ranks)
        velocity, pressure = (each.ufl_element().basix_element for each in (V, Q))
        self.geometry = geometry_of(V.mesh)
        self.reference = Reference(velocity, pressure, self.geometry)
        self.dim, self.cell_dim = self.geometry.dim, self.geometry.cell_dim
        self.width = self.reference.width
        scheme = positive_scheme(V.mesh.basix_cell(), quadrature_degree)
        self.rule = self.reference.rule(quadrature_degree, scheme)
        self.straight, self.curved = split_cells(V.mesh, self.rule)
        ratios, nodes = aspects(V.mesh, (self.straight, self.curved)), V.dofmap.index_map
        self.aspects = ratios
        images = images_of(V)  # The lines' matrix cannot turn vectors, and a sector does without.
        self.close_pairs = close_pairs(V, self.reference, ratios * (not images))
        counts = [
            ratios.size,
            *(np.count_nonzero(ratios > r) for r in (STRETCHED[self.cell_dim], 5)),
        ]
        cells, uneven, flat = self.comm.allreduce(np.array(counts)).tolist()
        self.stretched = flat > 0.02 * cells
        self.anisotropic = self.stretched or uneven > 0.25 * cells
        shared = la.vector(nodes)
        shared.array[nodes.size_local :] = 1
        shared.scatter_reverse(la.InsertMode.add)
        self.shared = np.pad(shared.array > 0, (0, local_count(V) - shared.array.size))
        if images:
            self.shared[images.originals] = self.shared[images.first :] = True
        late = self.shared.copy()
        late[self.close_pairs] = late[V.dofmap.list[self.curved.cells]] = late[touched] = True
        self.chains = Chains(V, self.straight, self._ranks)
        entering, leaving = self.chains.nodes(V, self.reference.u_order)
        terms = Terms(leaving, late[: nodes.size_local], tiles(V.mesh))
        self.u_order, self.collected = terms.order, terms.collected
        self.u_number, u_nodes = renumber(nodes, terms.order)
        if images:
            more = np.arange(images.first, local_count(V), dtype=np.int32)
            self.u_number = np.append(self.u_number, more)
            images = images._replace(originals=self.u_number[images.originals])
        p_nodes = self.Q.dofmap.index_map
        self.u_halo = Halo(self.comm, u_nodes.size_local, u_nodes.ghosts, images)
        self.p_halo = Halo(self.comm, p_nodes.size_local, p_nodes.ghosts)
        self.collection = Collection(terms, self.u_number, self.width)
        self.chain_fields = self._chain_fields(entering)

        self.offset = padded(self.u_halo.size) * self.width
        self.size = self.offset + padded(self.p_halo.size)

    def _chain_fields(self, u_entering: Indices) -> dict[str, Any]:
        """Return those fields of ``Chains`` in api.h that serve either precision."""
        p_entering, p_leaving = self.chains.nodes(self.Q, self.reference.p_order)
        # Null cells use node 0.
        entering, turns = looked_up(self.u_number, u_entering, 0), self.chains.turns
        reached = (entering * (entering < self.collected)).max(axis=(1, 2), initial=0)
        ahead = reached - BUNDLE * self.collection.fields["settled"][: reached.size]
        bits = [np.packbits(turns == j, -1, "little").view("<u2") for j in range(self.cell_dim)]
        return {
            "bundles": len(entering),
            "u_entering": aligned(entering * self.width, np.int32),
            "p_entering": aligned(p_entering.clip(0), np.int32),
            "p_leaving": aligned(p_leaving.clip(0), np.int32),
            "turns": np.concatenate(bits, axis=-1, dtype=np.uint16),
            "lead": ahead.max(initial=0) * self.width,
        }

    @cached_property
    def rough(self) -> tuple[Rule, CellSet]:
        """A far shorter rule for preconditioners, and the curved cells with their geometry on it.

        Where the geometry is quadratic, it still finds that a uniform pressure pushes nothing.
        """
        k = self.reference.velocity.degree
        rule = self.reference.rule(k + 2 if self.geometry.revolved else 2 * k - 1, FEWEST)
        return rule, bent(self.V.mesh, self.curved.cells, rule)

    def forward(self, x: NDArray[Any], u: bool = True, p: bool = True) -> Steps:
        """Return the steps that fill the ghosts of a vector's velocities, pressures or both."""
        return side_by_side(
            self.u_halo.forward(x, self.width) if u else [],
            self.p_halo.forward(x[self.offset :], 1) if p else [],
        )

    def reverse(self, y: NDArray[Any], u: bool = True, p: bool = True) -> Steps:
        """Return the steps that add those ghosts' values to their owners'."""
        return side_by_side(
            self.u_halo.reverse(y, self.width) if u else [],
            self.p_halo.reverse(y[self.offset :], 1) if p else [],
        )

    def linear_space(self) -> fem.FunctionSpace:
        """Return P1, numbered like the vertices of ``Q``. Collective."""
        if self.Q.ufl_element().degree == 1:
            return self.Q
        return banded(function_space(self.V.mesh, ("Lagrange", 1)), self._ranks)[1]

    def halo_of(self, space: fem.FunctionSpace) -> Halo:
        """Return that of ``Q`` or of a ``linear_space``. Collective."""
        nodes = space.dofmap.index_map
        return self.p_halo if space is self.Q else Halo(self.comm, nodes.size_local, nodes.ghosts)

    def places(self, rows: NDArray[np.integer]) -> NDArray[np.intp]:
        """Return where some entries of the system's velocities lie in a vector."""
        return places_of(rows, self.u_number, self.dim, self.width)

    def pack(self, x: NDArray[Any], out: NDArray[Any] | None = None) -> NDArray[Any]:
        """Put a vector of the system, or only its velocities, into the kernels' order."""
        out = zeros(self.size, x.dtype) if out is None else out
        self._permute(np.ascontiguousarray(x, out.dtype), out, back=False)
        return out

    def unpack(self, x: NDArray[Any], out: NDArray[Any] | None = None) -> NDArray[Any]:
        """Put a vector into the system's order; ``out`` may have room for only the velocities."""
        if out is None:
            out = np.empty(self.u_halo.owned * self.dim + self.p_halo.owned, x.dtype)
        self._permute(out, x.astype(out.dtype, copy=False), back=True)
        return out

    def _permute(self, dense: NDArray[Any], spread: NDArray[Any], back: bool) -> None:
        nodes, n_u = self.u_number[: self.u_halo.owned], self.u_halo.owned * self.dim
        assert spread.size >= (self.size if dense.size > n_u else self.offset)
        arranger().permute(nodes, dense[:n_u], spread, (self.dim, self.width), back)
        if dense.size > n_u:
            nodes = self.p_number[: self.p_halo.owned]
            arranger().permute(nodes, dense[n_u:], spread[self.offset :], (1, 1), back)
