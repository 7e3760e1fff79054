"""The coarse level: linear velocity and linear pressure on the same mesh, stabilised.

Its matrix is the Galerkin product of the operator's terms on the cells, with those of
``terms.equal_order`` in the place of any streamline terms.
"""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from stokes_gen._operator.assembly.assembler import Sweep
from stokes_gen._operator.forms.form import Form, residual_form
from stokes_gen._operator.forms.point import FLOW, PRESSURE, VELOCITY
from stokes_gen._operator.forms.source import Blocks
from stokes_gen._operator.forms.term import Term
from stokes_gen._operator.geometry import Geometry
from stokes_gen._operator.kernels.library import run
from stokes_gen._operator.matrix_free.pattern import cell_pattern
from stokes_gen._operator.oseen import OseenOperator
from stokes_gen._operator.terms.equal_order import WALL_DRAG, coarse_terms
from stokes_gen._solver import rebuild
from stokes_gen._solver.factorisation import Factorisation
from stokes_gen._solver.fast.linear import LinearLevel
from stokes_gen._solver.fast.sparse import row_numbers
from stokes_gen._solver.oseen.blocks import BlockMatrix, Constraining
from stokes_gen._solver.oseen.coarse_solver import CoarseSolver
from stokes_gen._solver.oseen.cylindrical import CellBlocks, in_axes
from stokes_gen._solver.oseen.embedding import Embedding
from stokes_gen._solver.oseen.transport import Transport
from stokes_gen._solver.petsc.garbage import free_dropped


@cache
def _form(
    terms: tuple[Term, ...], geometry: Geometry, k: int, picard: bool, transposed: bool
) -> Form:
    form = residual_form(coarse_terms(terms), geometry, k).rows(FLOW).derivative(FLOW, picard)
    return form.transposed(saddle=True) if transposed else form


class CoarseLevel:
    """Construction and all methods are collective.

    Attributes:
        embedding: Its space.
        matrix: What ``build`` fills.
        solver: Solves with that.
        transport: The sweep along the streamlines, which also finds the drag of nearby walls.
        data: What its terms read besides the operator's data.
        notices: What its factorisations have had to say.
    """

    def __init__(self, operator: OseenOperator, dtype: DTypeLike = np.float32) -> None:
        self._operator, system = operator, operator.system
        free_dropped(system.mesh)
        self._assembler = operator.assembler(dtype)
        self.notices: list[str] = []
        self._factorisation = Factorisation(system.comm, "the coarse level", self.notices)
        self._linear = LinearLevel(system)
        self.embedding = embedding = Embedding(self._linear)
        self.transport = Transport(operator, self.notices)
        kernels = self._assembler.kernels.blocks()
        vertices = embedding.linear.dofmap.index_map
        labels = np.append(np.arange(*vertices.local_range), vertices.ghosts)
        nodes = embedding.linear.dofmap.list[: system.sizes.volumes.size]
        pairs, places = cell_pattern(nodes, nodes, (labels.size, labels.size))
        self.matrix = matrix = BlockMatrix(
            kernels,
            system.comm,
            vertices.size_local,
            labels[row_numbers(pairs)],
            labels[pairs.indices],
        )
        corners = system.V.dofmap.list[: len(nodes), : nodes.shape[1]]
        self._cells = CellBlocks(
            matrix, matrix.places[places], np.ascontiguousarray(corners), embedding.axes
        )
        components = (*((VELOCITY, i) for i in range(system.dim)), (PRESSURE, 0))
        self._blocks = Blocks(components, components, 4, linear=True)
        self._sweeps: dict[Form, Sweep] = {}
        self.solver, self._sturdy = CoarseSolver(matrix, self._linear), False
        self.data: dict[Any, Any] = {WALL_DRAG: np.zeros(len(nodes))}
        self._dragged_for: rebuild.OperatorState | None = None
        self._constrain = Constraining(matrix, embedding.projectors)

    def follow_walls(self) -> None:
        """Bring ``data`` up to the operator's present state."""
        system, now = self._operator.system, rebuild.OperatorState(self._operator.coefficients)
        if system.layout.stretched and rebuild.WALL_DRAG.due(self._dragged_for, now, system.comm):
            self.data, self._dragged_for = {WALL_DRAG: self.transport.wall_drags()}, now

    def build(self) -> None:
        """Assemble the matrix and set up its solver, for the operator's present state."""
        self.follow_walls()
        if self._operator.geostrophic:  # Aggregates do not follow the columns along the axis.
            self.strengthen()
        self._assemble()
        self._factorisation.check(self.solver.renew())

    def strengthen(self) -> str:
        """Have the next build factorise more of the level, if it can, and return a notice."""
        if self._sturdy or self.solver.exact:
            return ""
        self.solver, self._sturdy = CoarseSolver(self.matrix, self._linear, sturdy=True), True
        return "multigrid was slow on the coarse level, so more of that level is factorised"

    def _assemble(self) -> None:
        operator, embedding, matrix = self._operator, self.embedding, self.matrix
        at, d, blocks = operator.at, operator.system.dim, matrix.values
        form = _form(
            at.stated, operator.system.geometry, operator.system.degree, at.picard, at.transposed
        )
        if form not in self._sweeps:
            self._sweeps[form] = self._assembler.matrix(
                form, self._blocks, self._cells.places, self._cells.values, operator.rough_degree()
            )
        self._cells.values.fill(0)
        self._sweeps[form](at.with_data(self.data).data)
        self._cells.finish()
        for each in operator.nodal:
            nodes = each.rows[:, 0] // d
            lumped = embedding.scalar[nodes].T @ in_axes(
                each.blocks, embedding.axes, nodes
            ).reshape(-1, d * d)
            run(embedding.halo.reverse(lumped.reshape(-1), d * d))
            own = lumped[: matrix.owned].reshape(-1, d, d)
            blocks[matrix.diagonal, :d, :d] += own.swapaxes(1, 2)
        self._constrain()
        if operator.system.pieces:
            blocks[matrix.diagonal[embedding.anchors], d, d] *= 2
