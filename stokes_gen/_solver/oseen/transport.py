"""A sweep that carries each velocity component's error far downstream, and across thin cells.

Relaxation moves an error by less than a cell, and the coarse level cannot see one that alternates
across the streamlines. This sweep is PETSc's incomplete factorisation of one scalar matrix for all
components: A's own terms, the convection, and just enough damping to keep the factors stable.
"""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
import scipy.sparse
from petsc4py import PETSc

from stokes_gen._operator.assembly.node_matrix import NodeMatrix
from stokes_gen._operator.forms.form import Form, residual_form
from stokes_gen._operator.forms.point import Field, Point, Tensor, inner
from stokes_gen._operator.forms.term import Term
from stokes_gen._operator.geometry import Geometry
from stokes_gen._operator.matrix_free.operator import Array
from stokes_gen._operator.oseen import OseenOperator
from stokes_gen._operator.spaces import Vector, with_ghosts
from stokes_gen._operator.system import StokesSystem
from stokes_gen._operator.terms.convection import convected
from stokes_gen._operator.terms.streamline import VISCOUS_LIMIT, Streamline
from stokes_gen._solver.factorisation import Factorisation
from stokes_gen._solver.oseen.cylindrical import local_axes

_DAMPING, _STREAMLINE = 0.5, 0.1
"""The mass term, as a share of the rate at which the flow crosses the nodes; and the share of the
usual streamline diffusion, unless the equations have all of it."""

_STRAIN = 1.5
"""The symmetric stress lies between once and twice the Laplacian, for which this stands in."""

_COMPONENT, _MOMENTUM = Field("component", "scalar"), Field("momentum", "vector")


@dataclass(frozen=True)
class _Model(Term):
    def integrand(self, at: Point) -> Tensor:
        u, v, w = at.field(_COMPONENT), at.test(_COMPONENT), at.field(_MOMENTUM).value
        mass, mu, delta = map(at.on_cell, ("model mass", "model viscosity", "model delta"))
        tested = v.value + delta * convected(v, w)
        return inner(mu * u.grad, v.grad) + mass * u.value * v.value + convected(u, w) * tested


@cache
def _form(geometry: Geometry, degree: int, transposed: bool) -> Form:
    form = residual_form([_Model()], geometry, degree).derivative([_COMPONENT])
    return form.transposed() if transposed else form


def _turns(system: StokesSystem, axes: Array) -> scipy.sparse.csr_array:
    """Return the matrix from ``cylindrical`` components to Cartesian ones, for the kernels."""
    layout, d = system.layout, system.dim
    node, i, j = np.nonzero(axes[: system.n_u // d, :d, :d])
    ends = layout.places(d * node + i), layout.places(d * node + j)
    return scipy.sparse.csr_array((axes[node, i, j].astype(np.float32), ends), (layout.size,) * 2)


class Transport:
    """All methods are collective. Nothing is made before it is needed."""

    def __init__(self, operator: OseenOperator, notices: list[str]) -> None:
        self._operator, self._system = operator, operator.system
        self._factorisation = Factorisation(self._system.comm, "the convection", notices)

    @cached_property
    def _matrix(self) -> NodeMatrix:
        system = self._system
        self._free = np.ascontiguousarray(~system.constraints.fixed.T)
        self._places = system.layout.u_number[: self._free.shape[1]] * np.intp(system.layout.width)
        axes = local_axes(system.V)
        self._turns = None if axes is None else _turns(system, axes)
        self._inverse = PETSc.PC().create(PETSc.COMM_SELF)
        self._inverse.setType("ilu")
        self._inverse.setFactorOrdering("rcm")
        self._given, self._solved = (PETSc.Vec().createSeq(self._places.size) for _ in range(2))
        return NodeMatrix(system, self._operator.rows, _COMPONENT, self._free.any(axis=0))

    def renew(self, convection: bool = True) -> None:
        """Assemble and factorise for the operator's present state."""
        operator, system, sizes = self._operator, self._system, self._system.sizes
        w = operator.momentum if convection else None
        w = np.zeros(system.n_u) if w is None else w
        shares, drag = system.cell_coefficients(operator.coefficients)
        mu, rates = operator.coefficients.mu * shares, operator.crossing_rates * convection
        trace = system.degree**2 / 2 * (sizes.gradients**2).sum(axis=(1, 2))
        share = (
            1 if any(isinstance(each, Streamline) for each in operator.at.terms) else _STREAMLINE
        )
        data = {
            _MOMENTUM.name: w,
            "model mass": 1 / operator.coefficients.tau + drag + _DAMPING * rates,
            "model viscosity": mu * (_STRAIN if system.symmetric_stress else 1),
            "model delta": share / (2 * rates + VISCOUS_LIMIT * mu * trace),
        }
        self._matrix.assemble(_form(system.geometry, system.degree, operator.at.transposed), data)
        self._inverse.setOperators(self._matrix.matrix.getDiagonalBlock())
        self._factorisation.set_up(self._inverse)

    def add(self, r: Array, z: Array, spared: Array) -> None:
        """Add the sweep's answer to a residual to z, but at some places of the kernels' layout."""
        r[spared], before, gain = 0, z[spared], z
        if self._turns is not None:
            r, gain = self._turns.T @ r, np.zeros_like(z)
        for i, free in enumerate(self._free):
            self._given.array_w[:] = r[i:].take(self._places)
            self._inverse.apply(self._given, self._solved)
            gain[i:][self._places] += free * self._solved.array_r
        if self._turns is not None:
            z += self._turns @ gain
        z[spared] = before

    def wall_drags(self) -> Vector:
        """Return for each owned cell the force that moves it at unit speed along a thin gap."""
        self.renew(convection=False)
        self._given.array_w[:] = self._system.sizes.u_volumes * self._free.any(axis=0)
        self._inverse.apply(self._given, self._solved)
        mobility = self._on_cells(self._solved.array_r).max(axis=1)
        return np.divide(1, mobility, out=np.zeros_like(mobility), where=mobility > 0)

    def _on_cells(self, nodal: Vector) -> Array:
        V = self._system.V
        return with_ghosts(V, nodal)[V.dofmap.list[: self._system.sizes.volumes.size], 0]
