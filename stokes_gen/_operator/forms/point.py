"""What a term can ask for at a quadrature point: fields, test functions, numbers and geometry."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Any, Literal, NamedTuple

import basix
import numpy as np

from stokes_gen._operator.forms import expression
from stokes_gen._operator.forms.expression import ZERO, symbol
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
    """A field's value and derivatives, or a test function's. A vector's component comes first."""

    def __init__(self, at: "Point", role: str, field: Field) -> None:
        d, self._at = at.dim, at
        rows = _symbols((role, field), (field.components(d), table_rows(d)))
        self._rows = rows if field.kind == "vector" else rows[0]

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
        return self._rows[..., 1 : 1 + self._at.dim] @ self._at.inverse_jacobian

    @property
    def along_edges(self) -> Tensor:
        """A scalar's gradient times each edge of the cell."""
        slopes = [0, *self._rows[1 : 1 + self._at.dim]]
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
        return K.T @ self._second @ K

    @property
    def laplacian(self) -> Tensor:
        """The trace of those."""
        K = self._at.inverse_jacobian
        return (self._second * (K @ K.T)).sum(axis=(-2, -1))

    @cached_property
    def _second(self) -> Tensor:
        """The Hessian on the reference cell, less what the cell's own curvature makes of it."""
        d = self._at.dim
        packed = self._rows[..., 1 + d : -1] - self.grad @ _symbols(
            ("bend",), (d, d * (d + 1) // 2)
        )
        return packed[..., _symmetric(d)]


class Point:
    """The argument of a term's statement.

    Attributes:
        u: The velocity.
        p: The pressure.
        v: The velocity's test function.
        q: The pressure's.
        measure: What an integrand is multiplied by. A weight, such as the radius, belongs here.
    """

    def __init__(self, dim: int, degree: int) -> None:
        self.dim, self.degree = dim, degree
        self.inverse_jacobian: Tensor = _symbols(("geometry",), (dim, dim))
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
        return _symbols(("normal",), (self.dim,))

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
        slope = np.array([self.value(at, axis) * self.spatial for axis in AXES[: at.dim]])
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


def _symmetric(dim: int) -> Any:
    """Return the place of each entry of a symmetric tensor among ``axis_pairs``."""
    pairs = axis_pairs(dim)
    return np.array([[pairs.index((min(i, j), max(i, j))) for j in range(dim)] for i in range(dim)])
