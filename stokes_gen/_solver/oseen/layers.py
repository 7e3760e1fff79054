"""The smoother for the layers of cells that have a switched term: along walls, or at an inflow.

The grad-div term is up to thousands of times the viscous one, and vanishes for the solenoidal
errors that have to be damped. No relaxation finds those, but incomplete factors of velocity and
pressure together do.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import DTypeLike, NDArray

from stokes_gen._operator.assembly.assembler import Assembler, Sweep
from stokes_gen._operator.forms.form import Form, residual_form
from stokes_gen._operator.forms.point import FLOW, PRESSURE, VELOCITY, Field, Point, Tensor
from stokes_gen._operator.forms.source import Blocks
from stokes_gen._operator.forms.term import Term
from stokes_gen._operator.geometry import Geometry
from stokes_gen._operator.matrix_free.operator import Array
from stokes_gen._operator.matrix_free.pattern import cell_pattern
from stokes_gen._operator.oseen import OseenOperator
from stokes_gen._operator.spaces import (
    Indices,
    Vector,
    global_numbers,
    originals,
    touched,
    with_ghosts,
)
from stokes_gen._operator.system import StokesSystem
from stokes_gen._operator.terms.grad_div import GRAD_DIV
from stokes_gen._solver.fast.sparse import row_numbers
from stokes_gen._solver.oseen.blocks import BlockMatrix, Constraining
from stokes_gen._solver.oseen.cylindrical import CellBlocks, in_axes, local_axes
from stokes_gen._solver.oseen.factors import Factors

_DAMPING, _COMPRESSIBILITY, _COMPENSATION = 0.2, 0.4, 0.05
"""What keeps the factors stable: a mass term, as a share of the rate at which the flow crosses the
nodes; a diagonal for the pressures, as a share of the Schur complement's; and the share of what the
factors drop that goes to their diagonal. Half or twice as much costs few iterations."""

_GEOSTROPHIC = 0.1
"""Where the Coriolis force rules, pressures that do not change along the axis move the fluid far
less than that diagonal says. It then counts by this share."""

_STURDY = 3
"""Sturdy factors have so many times as much of all three."""

_MOST = 0.3
"""If the layers have this share of the cells, the factors cover all. They are the better smoother
elsewhere too, and a second one would cost more than it saves."""

_RATE = "damping rate"


@dataclass(frozen=True)
class _Damping(Term):
    def force(self, at: Point) -> Tensor:
        return at.on_cell(_RATE) * at.u.value


@cache
def _form(
    terms: tuple[Term, ...], geometry: Geometry, k: int, picard: bool, transposed: bool
) -> Form:
    form = residual_form((*terms, _Damping()), geometry, k).rows(FLOW).derivative(FLOW, picard)
    return form.transposed(saddle=True) if transposed else form


class Layers:
    """Its matrix has a block for each pair of velocity nodes, some of which hold a pressure too.

    It covers one ring of cells more than it was given. Construction and all methods are collective.

    Args:
        chosen: Whether each owned cell is one of the layers'.

    Attributes:
        rows: The places in the kernels' layout that belong to those cells.
        everywhere: Whether those are all.
    """

    def __init__(
        self, operator: OseenOperator, dtype: DTypeLike, chosen: NDArray[np.bool_]
    ) -> None:
        self._operator, self._system = operator, operator.system
        system, V = self._system, operator.system.V
        if system.comm.allreduce(chosen.sum() - _MOST * chosen.size) > 0:
            chosen = np.ones_like(chosen)
        self._chosen = chosen
        d, comm, owned = system.dim, system.comm, V.dofmap.index_map.size_local
        cells = V.dofmap.list[: chosen.size]
        inside = touched(V, cells[chosen])
        covered = touched(V, cells[inside[cells].any(axis=1)])
        self._nodes, self._assembled = np.flatnonzero(covered[:owned]), covered[cells].any(axis=1)
        self.everywhere = not comm.allreduce(np.count_nonzero(~inside[:owned]))
        self._assembler = Assembler(system, dtype, np.flatnonzero(self._assembled).astype(np.int32))

        self._numbers = np.cumsum(covered[:owned]) - 1
        first = comm.exscan(self._nodes.size) or 0
        labels = with_ghosts(V, first + self._numbers.astype(float))[:, 0].astype(np.int64)
        used, self._axes = originals(V, cells[self._assembled]), local_axes(V)
        pairs, places = cell_pattern(used, used, (labels.size, labels.size))
        ends = row_numbers(pairs), pairs.indices
        kept = covered[ends[0]] & covered[ends[1]]
        kernels, entries = self._assembler.kernels.blocks(), (labels[each[kept]] for each in ends)
        self._matrix = matrix = BlockMatrix(kernels, comm, self._nodes.size, *entries)
        blocks = np.full(kept.size, matrix.spare, np.int32)
        blocks[kept] = matrix.places
        self._hosts = _hosts(system)
        self._places = np.zeros((chosen.size, *places.shape[1:]), np.int32)
        self._cells = CellBlocks(matrix, blocks[places], cells[self._assembled], self._axes)
        self._places[self._assembled] = self._cells.places
        projectors = np.tile(np.eye(4), (self._nodes.size, 1, 1))
        projectors[:, :d, :d] = system.constraints.projectors(self._nodes)
        self._constrain = Constraining(matrix, in_axes(projectors, self._axes, self._nodes))
        self._factors = Factors(matrix, exact=False, banded=True)
        self._sweeps: dict[Form, list[Sweep]] = {}
        self._link(inside, covered)

    def covers(self, chosen: NDArray[np.bool_]) -> bool:
        """Return whether it serves for those cells too."""
        return not self._system.comm.allreduce(np.count_nonzero(chosen & ~self._chosen))

    def _link(self, inside: NDArray[np.bool_], covered: NDArray[np.bool_]) -> None:
        """Find where the matrix's unknowns lie in the kernels' layout."""
        system, layout, d = self._system, self._system.layout, self._system.dim
        host = np.zeros(system.Q.dofmap.list.max(initial=-1) + 1, np.int32)
        cells = len(self._hosts)
        host[system.Q.dofmap.list[:cells]] = np.take_along_axis(
            system.V.dofmap.list[:cells], self._hosts, axis=1
        )
        host = originals(system.V, host[: system.n_p])
        nodes, axes = np.nonzero(~system.constraints.fixed)
        nodes, axes = np.append(nodes, host), np.append(axes, np.full(host.size, d))
        places = layout.u_number[nodes] * np.intp(layout.width) + axes
        places[nodes.size - host.size :] = layout.offset + layout.p_number[: host.size]
        self.rows, mine = places[inside[nodes]], covered[nodes]
        self._theirs, self._own = places[mine], (4 * self._numbers[nodes] + axes)[mine]
        self._pressures = np.flatnonzero(covered[host])
        self._with_pressure = self._numbers[host[self._pressures]]
        self._b = self._matrix.kernels.zeros((self._nodes.size, 4))

    def renew(self, sturdy: bool) -> bool:
        """Assemble and factorise for the operator's present state, as ``Factors.renew`` does."""
        more = _STURDY if sturdy else 1
        operator, system, matrix = self._operator, self._system, self._matrix
        at, d, rates = operator.at, system.dim, more * _DAMPING * operator.crossing_rates
        picard = not operator.geostrophic  # Half of the Coriolis force lies in the rest.
        form = _form(at.stated, system.geometry, system.degree, picard, at.transposed)
        if form not in self._sweeps:
            self._sweeps[form] = self._bind(form)
        self._cells.values.fill(0)
        data = at.with_data({_RATE: rates}).data
        for sweep in self._sweeps[form]:
            sweep(data)
        self._cells.finish()
        for each in operator.nodal:
            nodes = each.rows[:, 0] // d
            mine = np.isin(nodes, self._nodes)
            diagonal = matrix.diagonal[self._numbers[nodes[mine]]]
            blocks = in_axes(each.blocks[mine], self._axes, nodes[mine])
            np.add.at(matrix.values[:, :d, :d], diagonal, blocks.swapaxes(1, 2))
        pivots = np.ones(self._nodes.size)
        share = more * _COMPRESSIBILITY * (_GEOSTROPHIC if operator.geostrophic else 1)
        pivots[self._with_pressure] = share * self._schur(rates)[self._pressures]
        matrix.values[matrix.diagonal, d, d] = pivots
        self._constrain()
        return self._factors.renew(more * _COMPENSATION)

    def add(self, r: Array, z: Array) -> None:
        """Add the factors' answer to a residual to z. Both are in the kernels' layout."""
        self._b.reshape(-1)[self._own] = r.take(self._theirs)
        if self._axes is None:
            x = self._factors.solve(self._b)
        else:
            axes = self._axes[self._nodes].astype(r.dtype)
            x = np.einsum(
                "nij,nj->ni", axes, self._factors.solve(np.einsum("ni,nij->nj", self._b, axes))
            )
        z[self._theirs] += x.take(self._own)

    def _schur(self, rates: Vector) -> Vector:
        """Return about the Schur complement's diagonal."""
        system, coefficients = self._system, self._operator.coefficients
        shares, drag = system.cell_coefficients(coefficients)
        if GRAD_DIV in self._operator.switches:
            shares = shares + self._operator.at.data[GRAD_DIV] / (2 * coefficients.mu)
        on_cells = np.array([shares, drag + rates])
        weights = system.sizes.row_weights(1 / coefficients.tau, coefficients.mu, on_cells)
        return weights[system.n_u :] ** -2

    def _bind(self, form: Form) -> list[Sweep]:
        d, places = self._system.dim, self._places

        def components(field: Field) -> tuple[tuple[Field, int], ...]:
            """The other field's places are filled with components that this one does not have."""
            return tuple((field, i - d * (field == PRESSURE)) for i in range(d + 1))

        return [
            self._assembler.matrix(
                form, Blocks(components(row), components(column), 4), each, self._cells.values
            )
            for row, column, each in [
                (VELOCITY, VELOCITY, places),
                (VELOCITY, PRESSURE, np.take_along_axis(places, self._hosts[:, None], axis=2)),
                (PRESSURE, VELOCITY, np.take_along_axis(places, self._hosts[..., None], axis=1)),
            ]
        ]


def _hosts(system: StokesSystem) -> Indices:
    """Return for each owned cell's pressure nodes which of its velocity nodes holds each.

    That is the first in the global order on the same vertex or edge, so all cells agree on it.
    """
    V, count = system.V, system.sizes.volumes.size
    velocity, pressure = (each.element.basix_element.entity_dofs for each in (V, system.Q))
    labels = global_numbers(V, V.dofmap.list[:count])
    hosts = np.zeros((count, system.Q.dofmap.list.shape[1]), np.int32)
    for dimension in (0, 1):
        for theirs, own in zip(velocity[dimension], pressure[dimension], strict=True):
            for node in own:
                hosts[:, node] = np.take(theirs, labels[:, theirs].argmin(axis=1))
    return hosts
