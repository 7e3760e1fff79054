"""The reference element's tables, and the C header that makes them compile-time constants."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import basix
import numpy as np
from numpy.typing import NDArray

from stokes_gen._operator.geometry import Geometry

type Table = NDArray[np.float64]

LINKS, BUNDLE = 8, 16
"""The cells of a chain, and the chains that are stored side by side."""

FEWEST = "Xiao-Gimbutas"
"""The scheme of quadrature with the fewest points. All its weights are positive."""


def positive_scheme(cell: basix.CellType, degree: int) -> str:
    """Return FFCx's usual one, unless a negative weight would turn a coefficient's sign."""
    return FEWEST if np.min(basix.make_quadrature(cell, degree)[1]) < 0 else "default"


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


def axis_pairs(dim: int) -> list[tuple[int, int]]:
    """Return the distinct second derivatives, or entries of a symmetric tensor."""
    return list(itertools.combinations_with_replacement(range(dim), 2))


def second_derivatives(element: basix.finite_element.FiniteElement, points: Table) -> Table:
    """Return them with shape (points, ``axis_pairs``, nodes)."""
    table, unit = (
        np.asarray(element.tabulate(2, points))[..., 0],
        np.eye(points.shape[1], dtype=int),
    )
    rows = [basix.index(*(unit[a] + unit[b])) for a, b in axis_pairs(len(unit))]
    return table[rows].swapaxes(0, 1)


def segment_lanes(dtype: np.dtype, lanes: int) -> int:
    """Return how many lanes a cheap shuffle spans: half a register with AVX2, otherwise all."""
    return lanes // 2 if lanes * dtype.itemsize == 32 else lanes


class ChainOrder:
    """An element's nodes as a chain holds them: first those of the facet opposite the last vertex.

    Attributes:
        nodes: Their numbers in the element.
        facet: How many lie on that facet.
        powers: Their multi-indices.
        turns: Row j is the order after vertex j has changed places with the last.
    """

    def __init__(self, element: basix.finite_element.FiniteElement) -> None:
        points, d = np.asarray(element.points, np.float64), element.points.shape[1]
        self._barycentric = np.column_stack([1 - points.sum(axis=1), points])
        beyond = self._barycentric[:, d] > 1e-9
        self.nodes, self.facet = np.argsort(beyond, kind="stable"), int(np.sum(~beyond))
        self.powers = np.rint(element.degree * self._barycentric[self.nodes]).astype(int)
        swaps = [[d if a == j else a for a in range(d)] + [j] for j in range(d)]
        self.turns = np.argsort(self.nodes)[[self.seen_from(swap) for swap in swaps]]

    def seen_from(self, corners: Sequence[int]) -> NDArray[np.intp]:
        """Return ``nodes`` for a cell whose vertices are taken in another order."""
        seen = self._barycentric[:, list(corners)]
        return np.abs(self._barycentric[self.nodes, None] - seen).sum(axis=2).argmin(axis=1)

    def raised_from(self, powers: NDArray[np.integer]) -> NDArray[np.intp]:
        """Return the nodes whose multi-indices exceed each of ``powers`` at each vertex."""
        raised = powers[:, None] + np.eye(powers.shape[1], dtype=int)
        return (raised[:, :, None] == self.powers).all(axis=3).argmax(axis=2)

    def bernstein(self, barycentric: Table) -> Table:
        """Return Bernstein's basis at some points; shape (points, nodes)."""
        factorials = np.vectorize(math.factorial)
        multinomials = factorials(self.powers.sum(axis=1)) / factorials(self.powers).prod(axis=1)
        return np.asarray((barycentric[:, None] ** self.powers).prod(axis=2) * multinomials)

    def to_bernstein(self) -> Table:
        """Return the matrix from values at the nodes to coefficients in that basis."""
        return _snap(np.linalg.inv(self.bernstein(self._barycentric[self.nodes])))


class Reference:
    """A Taylor–Hood pair on the reference cell, from the scalar Basix elements of its spaces."""

    def __init__(
        self,
        velocity: basix.finite_element.FiniteElement,
        pressure: basix.finite_element.FiniteElement,
        geometry: Geometry,
    ) -> None:
        self.velocity, self.pressure = velocity, pressure
        self.geometry, self.dim, self.cell_dim = geometry, geometry.dim, geometry.cell_dim
        self.width = 2 if self.dim == 2 else 4
        self.u_order, self.p_order = ChainOrder(velocity), ChainOrder(pressure)

    def rule(self, degree: int, scheme: str = "default") -> Rule:
        """Return the rule that FFCx uses for this degree and scheme."""
        kind = basix.quadrature.string_to_type(scheme)
        points, weights = (
            np.asarray(each, np.float64)
            for each in basix.make_quadrature(self.velocity.cell_type, degree, kind)
        )
        u_basis, p_basis = tabulate(self.velocity, points), tabulate(self.pressure, points)[:, 0]
        return Rule(points, weights, u_basis, p_basis)

    def weighted_products(self, rule: Rule, corners: Sequence[int]) -> tuple[Table, Table]:
        """Return the tables that turn a field at the rule's points into the matrices of varying.h.

        Args:
            corners: The cell's own numbers for its vertices in the order of its chain.
        """
        seen = np.column_stack([1 - rule.points.sum(axis=1), rule.points])[:, list(corners)]
        psi = self.p_order.bernstein(seen)
        phi = tabulate(self.velocity, np.ascontiguousarray(seen[:, 1:]))[:, 0, self.u_order.nodes]
        products = np.einsum("q,qk,qm->qkm", rule.weights, psi, psi)
        rows, columns = np.tril_indices(self.velocity.dim)
        return (
            np.linalg.solve(products.sum(axis=0), products).reshape(len(seen), -1),
            rule.weights[:, None] * phi[:, rows] * phi[:, columns],
        )

    @cached_property
    def velocity_integrals(self) -> Table:
        """The integrals of the velocity's basis functions."""
        rule = self.rule(self.velocity.degree)
        return rule.weights @ rule.u_basis[:, 0]

    def header(self, dtype: np.dtype, lanes: int, symmetric: bool) -> str:
        """Return the C definitions that specialise the kernels."""
        segment, d = segment_lanes(dtype, lanes), self.cell_dim
        both = np.arange(2 * lanes).reshape(2, -1, segment).swapaxes(0, 1)  # two registers' lanes
        nodes_in_cell = self.velocity.degree**d / (2 if d == 2 else 5.5)  # on average
        defines = {
            "DIM": self.dim,
            "CELL_DIM": d,
            "REVOLVED": int(self.geometry.revolved),
            "DEGREE": self.velocity.degree,
            "WIDTH": self.width,
            "SYMMETRIC": int(symmetric),
            "NU": self.velocity.dim,
            "NP": self.pressure.dim,
            "U_FACET": self.u_order.facet,
            "P_FACET": self.p_order.facet,
            "ENTRIES_IN_CELL": math.ceil(self.width * nodes_in_cell),
            "LINKS": LINKS,
            "BUNDLE": BUNDLE,
            "LANES": lanes,
            "FOR_LANES(F)": ", ".join(f"F({k})" for k in range(lanes)),
            "FOR_WORDS(F)": ", ".join(f"F({k})" for k in range(lanes * dtype.itemsize // 8)),
            "SEGMENT": segment,
            "EVEN_LANES": _listed(both[..., 0::2]),
            "ODD_LANES": _listed(both[..., 1::2]),
            "LOW_LANES": _listed(both[..., : segment // 2].swapaxes(1, 2)),
            "HIGH_LANES": _listed(both[..., segment // 2 :].swapaxes(1, 2)),
        }
        u, p, linear = self.u_order, self.p_order, np.eye(d + 1, dtype=int)
        tables: dict[str, NDArray] = {"U_TURNS": u.turns, "P_TURNS": p.turns}
        tables["RAISE"] = u.raised_from(p.powers)
        if self.velocity.degree == 3:
            tables |= {"POWER": p.powers, "P_RAISE": p.raised_from(linear)}
            tables |= {"U_BERNSTEIN": u.to_bernstein(), "P_BERNSTEIN": p.to_bernstein()}
        lines = [f"typedef int{8 * dtype.itemsize}_t lane_index;"]
        lines += [f"#define {name} {value}" for name, value in defines.items()]
        for name, table in tables.items():
            shape = "".join(f"[{n}]" for n in table.shape)
            kind = "int" if table.dtype.kind == "i" else "real"
            lines.append(f"static const {kind} {name}{shape} = {{{_listed(table)}}};")
        return "\n".join(lines)


def _snap(table: Table) -> Table:
    """Remove the rounding error from entries that are integers, zeros above all."""
    whole = np.round(table)
    return np.where(np.abs(table - whole) < 1e-13, whole, table)


def _listed(values: NDArray) -> str:
    return ", ".join(map(repr, values.ravel().tolist()))
