"""The reference element's tables, and the C header that makes them compile-time constants."""

from dataclasses import dataclass
from functools import cached_property

import basix
import numpy as np
from numpy.typing import NDArray

type Table = NDArray[np.float64]


@dataclass(frozen=True)
class Rule:
    """A quadrature rule with both elements tabulated on it.

    Attributes:
        points: Shape (n, d).
        weights: Shape (n,).
        u_basis: Values, then reference derivatives; shape (n, 1 + d, velocity nodes).
        p_basis: Shape (n, pressure nodes).
    """

    points: Table
    weights: Table
    u_basis: Table
    p_basis: Table


def tabulate(element: basix.finite_element.FiniteElement, points: Table) -> Table:
    """Return values and first derivatives; shape (points, 1 + d, nodes)."""
    return np.asarray(element.tabulate(1, points), np.float64)[..., 0].transpose(1, 0, 2)


class Reference:
    """A Taylor–Hood pair on the reference cell, from the scalar Basix elements of its spaces."""

    def __init__(
        self,
        velocity: basix.finite_element.FiniteElement,
        pressure: basix.finite_element.FiniteElement,
    ) -> None:
        self.velocity, self.pressure = velocity, pressure
        self.dim: int = velocity.points.shape[1]
        self.width = 2 if self.dim == 2 else 4

    def rule(self, degree: int) -> Rule:
        """Return the rule that FFCx uses for this degree."""
        points, weights = (
            np.asarray(each, np.float64)
            for each in basix.make_quadrature(self.velocity.cell_type, degree)
        )
        u_basis, p_basis = tabulate(self.velocity, points), tabulate(self.pressure, points)[:, 0]
        return Rule(points, weights, u_basis, p_basis)

    @cached_property
    def masses(self) -> tuple[Table, Table]:
        """The mass matrices of the scalar velocity element and of the pressure element."""
        rule = self.rule(2 * self.velocity.degree)
        u_mass, p_mass = ((f.T * rule.weights) @ f for f in (rule.u_basis[:, 0], rule.p_basis))
        return u_mass, p_mass

    @cached_property
    def derivative(self) -> Table:
        """The velocity basis's derivatives at the pressure nodes; shape (nodes, d, functions)."""
        return _snap(tabulate(self.velocity, np.asarray(self.pressure.points, np.float64))[:, 1:])

    @cached_property
    def mass_flops(self) -> tuple[int, ...]:
        """The operations of a product with each of ``masses``, as the kernels do it."""
        splits = map(sparsest_shift, self.masses)
        return tuple(2 * int(np.count_nonzero(S)) + len(S) * bool(c) for S, c in splits)

    def header(self, dtype: np.dtype, lanes: int) -> str:
        """Return the C definitions that specialise the kernels."""
        half = lanes // 2
        defines = {
            "DIM": self.dim,
            "WIDTH": self.width,
            "NU": self.velocity.dim,
            "NP": self.pressure.dim,
            "LANES": lanes,
            "FOR_LANES(F)": ", ".join(f"F({k})" for k in range(lanes)),
            "FOR_WORDS(F)": ", ".join(f"F({k})" for k in range(lanes * dtype.itemsize // 8)),
            "EVEN_LANES": _listed(np.arange(0, 2 * lanes, 2)),
            "ODD_LANES": _listed(np.arange(1, 2 * lanes, 2)),
            "LOW_LANES": _listed(np.arange(half)[:, None] + [0, lanes]),
            "HIGH_LANES": _listed(np.arange(half, lanes)[:, None] + [0, lanes]),
        }
        tables = {"DERIVATIVE": self.derivative}
        for name, mass in zip(("U_MASS", "P_MASS"), self.masses, strict=True):
            tables[name], tables[f"{name}_SHIFT"] = sparsest_shift(mass)
        lines = [f"typedef int{8 * dtype.itemsize}_t lane_index;"]
        lines += [f"#define {name} {value}" for name, value in defines.items()]
        for name, table in tables.items():
            shape = "".join(f"[{n}]" for n in table.shape)
            lines.append(f"static const real {name}{shape} = {{{_listed(table)}}};")
        return "\n".join(lines)


def sparsest_shift(matrix: Table) -> tuple[Table, Table]:
    """Split a matrix into S + c 11ᵀ, with c its commonest entry if that saves operations."""
    shifts = np.append(0.0, matrix)
    nonzeros = (np.abs(matrix.ravel() - shifts[:, None]) > 1e-14).sum(axis=1)
    shift = shifts[np.argmin(nonzeros + len(matrix) * (shifts != 0))]
    return _snap(matrix - shift), np.asarray(shift)


def _snap(table: Table) -> Table:
    """Remove the rounding error from entries that are integers, zeros above all."""
    whole = np.round(table)
    return np.where(np.abs(table - whole) < 1e-13, whole, table)


def _listed(values: NDArray) -> str:
    return ", ".join(map(repr, values.ravel().tolist()))
