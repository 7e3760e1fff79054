"""What a term can ask for at a quadrature point: fields, test functions, numbers and geometry."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Any, Literal, NamedTuple

import basix
import numpy as np

from stokes_gen._operator.forms import expression
from stokes_gen._operator.forms.expression import IMAGINARY, ZERO, change, frozen, symbol
from stokes_gen._operator.geometry import TURNING, Geometry
from stokes_gen._operator.kernels.tables import Table, axis_pairs, second_derivatives, tabulate

type Tensor = Any
"""An expression, or a NumPy array of them."""


class Field(NamedTuple):
    """A finite-element function. Vectors and scalars live on the velocity's nodes.

    Whether it is given or unknown is no property of its own: a derivative chooses its unknowns.
    """

    name: str
    kind: Literal["vector", "scalar", "pressure"]

    def components(self, dim: int) -> int:
        """Return how many it has."""
        return dim if self.kind == "vector" else 1


VELOCITY, PRESSURE = Field("velocity", "vector"), Field("pressure", "pressure")
FLOW = (VELOCITY, PRESSURE)

SHEAR = "shear"
"""The argument of a law that is the squared shear rate, 2 ε:ε."""

AXES = ("x", "y", "z")


def scalar_field(k: int) -> Field:
    """Return the k-th of a flow's scalars."""
    return Field(f"scalar {k}", "scalar")


def basis_table(element: basix.finite_element.FiniteElement, points: Table) -> Table:
    """Return what a ``Jet`` is made of; shape (points, rows, nodes).

    The rows are the basis, its first and its second derivatives on the reference cell, and the
    basis less its linear interpolant.
    """
    first, d = tabulate(element, points), points.shape[1]
    second = second_derivatives(element, points)
    excess = first[:, :1].copy()
    excess[:, 0, : d + 1] -= np.column_stack([1 - points.sum(axis=1), points])
    return np.concatenate([first, second, excess], axis=1)


def table_rows(dim: int) -> int:
    """Return how many rows that table has."""
    return 2 + dim + len(axis_pairs(dim))


class Jet:
    """A field's value and derivatives, or a test function's. A vector's component comes first.

    In a half plane they are those of the field in space, and any component that it lacks is zero.
    With a wavenumber m, a derivative's direction goes with exp(imθ), and its swirl has the further
    factor −i. Test functions are the conjugates. All is then real, unless the state swirls.
    """

    def __init__(self, at: "Point", role: str, field: Field) -> None:
        self._at, self._role, self._vector = at, role, field.kind == "vector"
        rows = _symbols((role, field), (field.components(at.geometry.dim), table_rows(at.cell_dim)))
        if at.geometry.wavenumber and field == VELOCITY:
            w = rows[2]
            rows[2] = IMAGINARY * w if role == "test" else frozen(w) - IMAGINARY * change(w)
        self._rows = _padded(rows.T, at.dim).T if self._vector else rows[0]

    @property
    def value(self) -> Tensor:
        """Its value."""
        return self._rows.T[0]

    @property
    def excess(self) -> Tensor:
        """Its value less that of its linear interpolant."""
        return self._rows.T[-1]

    @cached_property
    def grad(self) -> Tensor:
        """Its gradient: ``grad[i, j]`` is ∂uᵢ/∂xⱼ."""
        grad = self._rows[..., 1 : 1 + self._at.cell_dim] @ self._at.inverse_jacobian
        if self._at.geometry.revolved:
            grad[..., 2] = self._turned(self.value) + self._waving(self.value)
        return grad

    @property
    def along_edges(self) -> Tensor:
        """A scalar's gradient times each edge of the cell."""
        slopes = [0, *self._rows[1 : 1 + self._at.cell_dim]]
        return np.array([b - a for a, b in combinations(slopes, 2)])

    @property
    def div(self) -> Tensor:
        """A vector's divergence."""
        return np.trace(self.grad)

    @property
    def strain(self) -> Tensor:
        """A vector's 2ε = ∇u + ∇uᵀ."""
        return self.grad + self.grad.T

    @property
    def hessian(self) -> Tensor:
        """Its second derivatives, on the last two axes."""
        K = self._at.inverse_jacobian
        hessian = K.T @ self._second @ K
        if self._at.geometry.revolved:
            for j in range(2):
                slope = self.grad[..., j][()] - j * self._at.inverse_radius * self.value
                hessian[..., j, 2] = hessian[..., 2, j] = self._turned(slope) + self._waving(slope)
            hessian[..., 2, 2] = self._twice_across
        return hessian

    @property
    def laplacian(self) -> Tensor:
        """The trace of those."""
        K = self._at.inverse_jacobian
        within = (self._second * (K @ K.T)).sum(axis=(-2, -1))
        return within + self._twice_across if self._at.geometry.revolved else within

    def _turned(self, value: Tensor) -> Tensor:
        """Return the part of ∂/∂z that comes from the turning of a vector's axes."""
        return self._at.inverse_radius * (TURNING @ value) if self._vector else ZERO

    def _waving(self, value: Tensor) -> Tensor:
        """Return the part that comes from a mode's wavenumber, which no state has."""
        return IMAGINARY * self._at.wavenumber * (-value if self._role == "test" else change(value))

    @property
    def _twice_across(self) -> Tensor:
        """∂²/∂z²."""
        at, value = self._at, self.value
        turned = self._turned(self._turned(value) + 2 * self._waving(value))
        waving = at.wavenumber * at.wavenumber * change(value)
        return at.inverse_radius * self.grad[..., 1][()] + turned - waving

    @cached_property
    def _second(self) -> Tensor:
        """The Hessian on the reference cell, less what the cell's own curvature makes of it."""
        d = self._at.cell_dim
        bends = _symbols(("bend",), (d, d * (d + 1) // 2))
        packed = self._rows[..., 1 + d : -1] - self.grad[..., :d] @ bends
        return packed[..., _symmetric(d)]


class Point:
    """The argument of a term's statement.

    Attributes:
        u: The velocity.
        p: The pressure.
        v: The velocity's test function.
        q: The pressure's.
        dim: The length of its vectors, which is 3 in a half plane.
        cell_dim: The dimension of the cell.
        measure: What an integrand is multiplied by. In a half plane it holds the weight 2πy.
        inverse_radius: 1/y in a half plane, and otherwise zero.
        wavenumber: A mode's m/y, likewise.
    """

    def __init__(self, geometry: Geometry, degree: int) -> None:
        self.geometry, self.degree = geometry, degree
        self.dim, self.cell_dim = geometry.space_dim, geometry.cell_dim
        self.inverse_jacobian = _padded(_symbols(("geometry",), (self.cell_dim,) * 2), self.dim)
        self.inverse_radius: Tensor = symbol(("inverse radius",)) if geometry.revolved else ZERO
        self.wavenumber: Tensor = symbol(("wavenumber",)) if geometry.wavenumber else ZERO
        self.measure = symbol(("measure",))
        self.u, self.p = self.field(VELOCITY), self.field(PRESSURE)
        self.v, self.q = self.test(VELOCITY), self.test(PRESSURE)

    def field(self, field: Field) -> Jet:
        """Return any field."""
        return Jet(self, "nodal", field)

    def test(self, field: Field) -> Jet:
        """Return the test function of a field's equation."""
        return Jet(self, "test", field)

    def number(self, name: str) -> Tensor:
        """Return a number of the data."""
        return symbol(("number", name))

    def on_cell(self, key: str | tuple[str, ...]) -> Tensor:
        """Return data with a value for each cell, or the cell's mean of data at the points."""
        return symbol(("cell", key))

    def symmetric_tensor(self, name: str) -> Tensor:
        """Return data at the points, whose keys are the name and each of ``axis_pairs``."""
        entries = [symbol(("point", (name, pair))) for pair in axis_pairs(self.dim)]
        return np.array(entries)[_symmetric(self.dim)]

    @property
    def normal(self) -> Tensor:
        """A face's outward normal."""
        return _padded(_symbols(("normal",), (self.cell_dim,)), self.dim)

    def within(self, vector: Tensor) -> Tensor:
        """Return the part of a vector that crosses the cells: all but a swirl."""
        return _padded(vector[: self.cell_dim], self.dim)

    @cached_property
    def metric(self) -> Tensor:
        """G, which is I/h² on a regular cell with edges h, and follows a cell's shape."""
        slopes = np.vstack([self.inverse_jacobian, self.inverse_jacobian.sum(axis=0)])
        return slopes.T @ slopes / 2

    @property
    def shear(self) -> Tensor:
        """The squared shear rate, 2 ε:ε."""
        return inner(self.u.strain, self.u.strain) / 2


@dataclass(frozen=True)
class Law:
    """A coefficient, such as the viscosity. Its values are data, so any formula can give them.

    Attributes:
        name: The data hold a number by this name. Otherwise they hold values at the points under
            ``(name,)``, and partial derivatives under that key with the arguments' names added.
        arguments: What it depends on: ``SHEAR``, and the names of scalar fields.
        spatial: Whether it also varies with the position inside a cell.
        uniform: Whether it is one number.
    """

    name: str
    arguments: tuple[str, ...] = ()
    spatial: bool = True
    uniform: bool = False

    def value(self, at: Point, *by: str) -> Tensor:
        """Return it, or one of its partial derivatives."""
        if self.uniform:
            return ZERO if by else at.number(self.name)
        values = (
            self.shear(at) if name == SHEAR else at.field(Field(name, "scalar")).value
            for name in self.arguments
        )
        return expression.law((self.name, *by), dict(zip(self.arguments, values, strict=True)))

    def shear(self, at: Point) -> Tensor:
        """Return what it takes for ``SHEAR``."""
        return at.shear

    def mean(self, at: Point) -> Tensor:
        """Return its mean on the cell, which counts as given."""
        return at.number(self.name) if self.uniform else at.on_cell((self.name,))

    def grad(self, at: Point) -> Tensor:
        """Return its gradient, by the chain rule."""
        slope = np.array([self.value(at, axis) * self.spatial for axis in AXES[: at.cell_dim]])
        slope = _padded(slope, at.dim)
        for name in self.arguments:
            if name == SHEAR:
                inside = 2 * (at.u.strain[..., None] * at.u.hessian).sum(axis=(0, 1))
            else:
                inside = at.field(Field(name, "scalar")).grad
            slope = slope + self.value(at, name) * inside
        return slope


def inner(a: Tensor, b: Tensor) -> Tensor:
    """Return the sum of the entries' products."""
    return np.sum(a * b)


def _symbols(start: tuple[Any, ...], shape: tuple[int, ...]) -> Tensor:
    return np.array([symbol((*start, *index)) for index in np.ndindex(shape)]).reshape(shape)


def _padded(tensor: Tensor, dim: int) -> Tensor:
    """Return a tensor whose last axis is filled up with zeros."""
    zeros = np.full((*tensor.shape[:-1], dim - tensor.shape[-1]), ZERO)
    return np.concatenate([tensor, zeros], axis=-1)


def _symmetric(dim: int) -> Any:
    """Return the place of each entry of a symmetric tensor among ``axis_pairs``."""
    pairs = axis_pairs(dim)
    return np.array([[pairs.index((min(i, j), max(i, j))) for j in range(dim)] for i in range(dim)])
