"""A sum of terms as expressions, and what follows from it by differentiation."""

from collections.abc import Collection, Iterable, Mapping
from functools import cache, cached_property
from typing import Any

from stokes_gen._operator.forms import expression
from stokes_gen._operator.forms.expression import ONE, ZERO, Expression, nodes_of, symbol
from stokes_gen._operator.forms.point import PRESSURE, VELOCITY, Field, Point
from stokes_gen._operator.forms.term import Term
from stokes_gen._operator.geometry import Geometry

type Slot = tuple[Field, int, int]
"""A field, one of its components, and a row of its ``basis_table``."""

type Outputs = Mapping[Slot, Expression]
"""What multiplies each part of the test functions."""

type Rule = int | str
"""Where outputs are integrated: a degree of quadrature, ``POINTS``, or the name of a face."""

POINTS = 0
"""The rule at whose points the coefficients are given. Curved cells use it for everything."""


class Form:
    """A residual, or the action of a derivative on the symbols of the kind "input".

    Args:
        parts: Outputs by their rules. All polynomial rules merge into the highest, and that into
            ``POINTS`` if this is as exact, so that one loop over the points serves many terms.
        apart: Whether terms of at most the viscous term's degree keep their far fewer points.

    Attributes:
        parts: Those, merged.
    """

    def __init__(
        self,
        geometry: Geometry,
        degree: int,
        parts: Iterable[tuple[Rule, Outputs]],
        apart: bool = True,
    ) -> None:
        self.geometry, self.degree = geometry, degree
        nonzero = [(rule, {k: e for k, e in each.items() if e is not ZERO}) for rule, each in parts]
        rules = [rule for rule, each in nonzero if each and isinstance(rule, int)]
        highest, low = max(rules, default=POINTS), 2 * degree - 2
        highest = POINTS if POINTS in rules and highest <= 2 * degree else highest
        lowest = (POINTS if POINTS in rules else low) if apart else highest
        self.parts: dict[Rule, dict[Slot, Expression]] = {}
        for rule, outputs in nonzero:
            polynomial = isinstance(rule, int) and rule != POINTS
            target = (highest if int(rule) > low else lowest) if polynomial else rule
            for slot, each in outputs.items():
                merged = self.parts.setdefault(target, {})
                merged[slot] = merged.get(slot, ZERO) + each

    @cached_property
    def on_one_rule(self) -> "Form":
        """The same form for a sweep that gives all polynomial terms the same points."""
        return Form(self.geometry, self.degree, self.parts.items(), apart=False)

    def __add__(self, other: "Form") -> "Form":
        return self._like([*self.parts.items(), *other.parts.items()])

    def _like(self, parts: Iterable[tuple[Rule, Outputs]]) -> "Form":
        return Form(self.geometry, self.degree, parts)

    @cached_property
    def on_cells(self) -> dict[int, Outputs]:
        """The outputs over the cells, ready to be evaluated."""
        return {rule: each for rule, each in self._plain.items() if isinstance(rule, int)}

    @cached_property
    def on_faces(self) -> dict[str, Outputs]:
        """Those over faces."""
        return {rule: each for rule, each in self._plain.items() if isinstance(rule, str)}

    @cached_property
    def inputs(self) -> set[Field]:
        """The fields of a derivative's direction that it reads."""
        nodes = nodes_of(each for outputs in self._plain.values() for each in outputs.values())
        return {n.label[1] for n in nodes if n.operation == "symbol" and n.label[0] == "input"}

    @cached_property
    def _plain(self) -> dict[Rule, Outputs]:
        parts = {rule: expression.plain(each) for rule, each in self.parts.items()}
        if self.geometry.wavenumber:
            parts = {rule: expression.complex_parts(each)[0] for rule, each in parts.items()}
        return {rule: each for rule, each in parts.items() if each}

    @cached_property
    def imaginary(self) -> "Form":
        """The imaginary part of a derivative with a wavenumber. It is itself the real part."""
        return self._like(
            (rule, expression.complex_parts(expression.plain(each))[1])
            for rule, each in self.parts.items()
        )

    def rows(self, fields: Collection[Field]) -> "Form":
        """Return the equations of some fields alone."""
        return self._like(
            (rule, {slot: each for slot, each in outputs.items() if slot[0] in fields})
            for rule, outputs in self.parts.items()
        )

    def derivative(
        self, unknowns: Collection[Field], picard: bool = False, laws_only: bool = False
    ) -> "Form":
        """Return the action of the derivative in some fields.

        Args:
            picard: Whether to hold fixed what the terms have marked as ``lagged``.
            laws_only: Whether to keep only what comes through the change of coefficients.
        """
        roots = [each for outputs in self.parts.values() for each in outputs.values()]
        seeds = {
            node: symbol(("input", *node.label[1:]))
            for node in nodes_of(roots)
            if node.operation == "symbol" and node.label[0] == "nodal" and node.label[1] in unknowns
        }
        if laws_only:
            found = expression.tangents(roots, seeds, picard)
            seeds = {node: each for node, each in found.items() if node.operation == "law"}
        return self._along(seeds, picard)

    def slope(self, number: str) -> "Form":
        """Return the derivative in one of the numbers."""
        return self._along({symbol(("number", number)): ONE}, False)

    def _along(self, seeds: Mapping[Expression, Expression], picard: bool) -> "Form":
        parts = []
        for rule, outputs in self.parts.items():
            found = expression.tangents(outputs.values(), seeds, picard)
            parts.append((rule, {slot: found[each] for slot, each in outputs.items()}))
        return self._like(parts)

    def transposed(self, saddle: bool = False) -> "Form":
        """Return the transpose of a derivative.

        Args:
            saddle: Also changes the sign of the pressure's rows and columns. That keeps the shape
                [[A, −Bᵀ], [B, 0]], which the preconditioners expect.
        """

        def sign(slot: Slot) -> int:
            return -1 if saddle and slot[0] == PRESSURE else 1

        parts = []
        for rule, outputs in self._plain.items():
            pairs = ((e, sign(slot) * symbol(("input", *slot))) for slot, e in outputs.items())
            found: Any = expression.gradient(pairs, "input")
            parts.append((rule, {slot: sign(slot) * each for slot, each in found.items()}))
        return self._like(parts)

    def reactions(self) -> "Form":
        """Return rows that bound a derivative's part without gradients, for a smoother.

        They multiply the pressure's test function by the mean absolute row sum of that part.
        """
        parts = []
        for rule, outputs in self.on_cells.items():
            bound = ZERO
            for (row, column), each in coefficients(outputs).items():
                if row[0] == column[0] == VELOCITY and row[2] == column[2] == 0:
                    bound += each * (2 * expression.positive(each) - 1) / self.geometry.dim
            parts.append((rule, {(PRESSURE, 0, 0): bound}))
        return self._like(parts)


def coefficients(outputs: Outputs) -> dict[tuple[Slot, Slot], Expression]:
    """Return the matrix at one point by which a derivative's outputs follow from its inputs."""
    return {
        (row, column): entry
        for row, each in outputs.items()
        for column, entry in expression.gradient([(each, ONE)], "input").items()
    }


def residual_form(terms: Iterable[Term], geometry: Geometry, degree: int) -> Form:
    """Return the sum of all terms but the nodal ones. The same terms give the same object."""
    return _traced(tuple(each for each in terms if each.has_integrand), geometry, degree)


@cache
def _traced(terms: tuple[Term, ...], geometry: Geometry, degree: int) -> Form:
    at, sums = Point(geometry, degree), dict[Rule, Expression]()
    for term in terms:
        integrand = expression.constant(term.integrand(at))
        pointwise = any(
            node.operation == "law" or (node.operation == "symbol" and node.label[0] == "point")
            for node in nodes_of([integrand])
        )
        rule = term.face or (POINTS if pointwise else term.degree(degree))
        sums[rule] = sums.get(rule, ZERO) + integrand
    # Merging before the test functions are taken out lets the terms share that work too.
    whole: Any = Form(geometry, degree, [(rule, {(VELOCITY, 0, 0): e}) for rule, e in sums.items()])
    parts: Any = [
        (rule, expression.gradient([(each[VELOCITY, 0, 0], at.measure)], "test"))
        for rule, each in whole.parts.items()
    ]
    return Form(geometry, degree, parts)
