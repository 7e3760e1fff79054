"""Formulas in x, y, z and t, parsed into a postfix program of NumPy functions.

The text never reaches Python's own parser: a formula can only do arithmetic.
"""

import math
import re
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, NamedTuple, NoReturn

import numpy as np
from numpy.typing import NDArray

from stokes_gen._common.errors import InputError
from stokes_gen._common.text import brief, suggestion
from stokes_gen._flow.case.tables import Table

MAX_LENGTH = 10_000
MAX_DEPTH = 50


def _erf(a: Any) -> Any:
    from scipy.special import erf  # Slow to import, and seldom needed.

    return erf(a)


def _choose(condition: Any, a: Any, b: Any) -> Any:
    return np.where(np.isnan(condition), np.nan, np.where(condition != 0, a, b))


_SAME_IN_NUMPY = "sin cos tan sinh cosh tanh exp log log2 log10 sqrt cbrt abs sign floor ceil"
_INVERSES = ("sin", "cos", "tan", "sinh", "cosh", "tanh")
FUNCTIONS: dict[str, tuple[Callable[..., Any], int]] = {
    **{name: (getattr(np, name), 1) for name in _SAME_IN_NUMPY.split()},
    **{a + name: (getattr(np, "arc" + name), 1) for name in _INVERSES for a in ("a", "arc")},
    "ln": (np.log, 1),
    "erf": (_erf, 1),
    "atan2": (np.arctan2, 2),
    "arctan2": (np.arctan2, 2),
    "hypot": (np.hypot, 2),
    "pow": (np.power, 2),
    "mod": (np.mod, 2),
    "min": (np.minimum, 2),
    "max": (np.maximum, 2),
    "if": (_choose, 3),
}
"""Each function with its number of arguments; min and max also take more."""

VARIABLES = ("x", "y", "z", "t")
SHEAR_RATE = "shear_rate"
RESERVED = frozenset([*VARIABLES, *FUNCTIONS, "pi", "and", "or", "not"])

# Each comparison of a and b, in terms of the gap a − b and the slack within which they are equal.
_COMPARISONS: dict[str, Callable[[Any, Any], Any]] = {
    "<": lambda gap, slack: gap < -slack,
    "<=": lambda gap, slack: gap <= slack,
    ">": lambda gap, slack: gap > slack,
    ">=": lambda gap, slack: gap >= -slack,
    "==": lambda gap, slack: abs(gap) <= slack,
    "!=": lambda gap, slack: abs(gap) > slack,
}


def _compare(symbol: str, gap: Any, slack: Any = 0.0) -> Any:
    return np.where(np.isnan(gap), np.nan, _COMPARISONS[symbol](gap, slack))


_OPERATIONS: dict[str, tuple[Callable[..., Any], int]] = {
    **FUNCTIONS,
    **{s: (lambda a, b, s=s: _compare(s, np.subtract(a, b)), 2) for s in _COMPARISONS},
    "+": (np.add, 2),
    "-": (np.subtract, 2),
    "*": (np.multiply, 2),
    "/": (np.divide, 2),
    "negate": (np.negative, 1),
    "not": (lambda a: _choose(a, 0.0, 1.0), 1),
    "and": (lambda a, b: _choose(a, _choose(b, 1.0, 0.0), 0.0), 2),
    "or": (lambda a, b: _choose(a, 1.0, _choose(b, 1.0, 0.0)), 2),
}

type _Program = list[Any]
"""In postfix order: numbers or arrays, and the names of variables and operations."""


@dataclass(frozen=True)
class Formula:
    """A parsed formula. Its values may be infinite or NaN; the caller checks."""

    text: str
    program: tuple[float | str, ...]
    tables: tuple[Table, ...] = ()

    @property
    def _operations(self) -> dict[str, tuple[Callable[..., Any], int]]:
        return _OPERATIONS | {f"{table.name}()": (table, 1) for table in self.tables}

    @property
    def variables(self) -> set[str]:
        """Those that appear: x, y, z, t, the shear rate and the scalars."""
        return {step for step in self.program if isinstance(step, str)} - self._operations.keys()

    def given(self, values: Mapping[str, float]) -> "Formula":
        """Return the formula with numbers in the place of some variables."""
        return replace(self, program=tuple(values.get(str(step), step) for step in self.program))

    @property
    def moves(self) -> bool:
        """Whether t appears."""
        return "t" in self.program

    @property
    def repeats(self) -> bool:
        """Whether t appears only inside sin, cos, mod and tables that repeat."""
        periodic = {"sin", "cos", "mod", *(f"{t.name}()" for t in self.tables if t.period)}
        operations, drifting = self._operations, list[bool]()
        for step in self.program:
            if isinstance(step, str) and step in operations:
                count = operations[step][1]
                drifting[-count:] = [any(drifting[-count:]) and step not in periodic]
            else:
                drifting.append(step == "t")
        return not drifting[0]

    def parts(self) -> Iterator["Formula"]:
        """Yield each operation with its arguments as a formula, the inner ones first."""
        operations, starts = self._operations, list[int]()
        for k, step in enumerate(self.program):
            if isinstance(step, str) and step in operations:
                del starts[len(starts) - operations[step][1] + 1 :]
                yield replace(self, program=self.program[starts[-1] : k + 1])
            else:
                starts.append(k)

    def bind(self, x: NDArray[np.float64]) -> Callable[..., Any]:
        """Return the formula as a function of t at the points x, of shape (3, n).

        All that depends only on x is computed here, once. The function takes any further variables
        as a mapping, and returns n values or one.
        """
        operations = self._operations
        rest = _reduce(list(self.program), dict(zip("xyz", x, strict=True)), operations)
        return lambda t, more={}: _reduce(rest, {"t": np.float64(t), **more}, operations)[0]

    def holds(self, x: NDArray[np.float64], distance: float, noise: float) -> NDArray[np.bool_]:
        """Return where a condition is true.

        Args:
            distance: Sides that meet within it count as equal.
            noise: The far smaller distance for < and >, with which users write their own
                tolerances, as in x < 1e-9.
        """
        # Row 0 has the points, and row i has them moved along axis i. How far a gap changes
        # between the rows is its slack, whatever the units of the two sides.
        rows = x[:, None, :] + distance * np.eye(3, 4, k=1)[:, :, None]

        def compare(symbol: str, a: Any, b: Any) -> Any:
            gap = np.broadcast_to(np.subtract(a, b), rows.shape[1:])
            slack = np.nansum(abs(gap[1:] - gap[0]), axis=0)
            return _compare(symbol, gap[0], slack if "=" in symbol else slack * noise / distance)

        loose = self._operations | {
            s: (lambda a, b, s=s: compare(s, a, b), 2) for s in _COMPARISONS
        }
        (truth,) = _reduce(list(self.program), dict(zip("xyz", rows, strict=True)), loose)
        return abs(np.broadcast_to(truth, rows.shape[1:])[0]) > 0

    @property
    def is_condition(self) -> bool:
        """Whether the value is true or false, and not just any number."""
        return self.program[-1] in (*_COMPARISONS, "and", "or", "not")


def _reduce(program: _Program, known: Mapping[str, Any], operations: Mapping[str, Any]) -> _Program:
    """Carry out each operation whose arguments are known, and return the program that is left."""
    left: _Program = []
    with np.errstate(all="ignore"):
        for step in program:
            if not isinstance(step, str):
                left.append(step)
            elif step not in operations:
                left.append(known.get(step, step))
            else:
                function, count = operations[step]
                # An unknown argument ends in a name, so values at the end are whole arguments.
                if any(isinstance(each, str) for each in left[-count:]):
                    left.append(step)
                else:
                    left[-count:] = [function(*left[-count:])]
    return left


class _Token(NamedTuple):
    kind: str
    text: str
    start: int


_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[edED][-+]?[0-9]+)?)"
    r"|(?P<name>[A-Za-z_][A-Za-z_0-9]*)"
    r"|(?P<symbol>\*\*|[<>=!]=|\S)"
)
# What a word processor or a paper puts in the place of plain signs.
_TYPESET = str.maketrans(
    {"−": "-", "–": "-", "×": "*", "·": "*", "π": " pi ", "²": "^2", "³": "^3"}
)


class Parser:
    """Recursive descent, one method for each level of precedence, the loosest first.

    Attributes:
        further_functions: Those that a subclass's ``atom`` adds, for the advice on a misspelt one.
        further_names: Likewise.
    """

    further_functions: Collection[str] = ()
    further_names: Collection[str] = ()

    def __init__(
        self,
        text: str,
        constants: Mapping[str, float],
        scalars: Collection[str],
        tables: Mapping[str, Table],
    ) -> None:
        if len(text) > MAX_LENGTH:
            raise InputError(f"a formula may have {MAX_LENGTH:,} characters, not {len(text):,}")
        self.typed, text = text, text.translate(_TYPESET)
        self.text, self.scalars, self.tables = text, scalars, tables
        self.variables = {name.lower(): name for name in (*scalars, SHEAR_RATE, *VARIABLES)}
        self.constants = {"e": math.e, **constants, "pi": math.pi}
        self.tokens = [
            _Token(str(match.lastgroup), match[0].lower(), match.start())
            for match in _TOKEN.finditer(text)
        ]
        self.tokens.append(_Token("end", "", len(text)))
        self.position = self.depth = 0
        self.program: _Program = []

    def formula(self) -> Formula:
        """Parse the whole text."""
        self.either()
        if self.tokens[self.position].kind != "end":
            self.unexpected()
        return self.cut(0)

    def cut(self, start: int) -> Formula:
        """Remove the program from some step on, and return it as a formula."""
        program, self.program[start:] = tuple(self.program[start:]), []
        used = (table for name, table in self.tables.items() if f"{name}()" in program)
        return Formula(self.typed, program, tuple(used))

    def include(self, formula: Formula) -> None:
        """Add another formula as one value."""
        self.program += formula.program
        if len(self.program) > 2 * MAX_LENGTH:
            self.fail("too many terms, with the other formulas written out,")

    def as_typed(self, start: int, end: int) -> str:
        """Return a part of the text with the signs that the user typed, as a name needs them."""
        owners = [k for k, each in enumerate(self.typed) for _ in each.translate(_TYPESET)]
        return self.typed[owners[start] : owners[end]]

    def fail(self, problem: str, advice: str = "") -> NoReturn:
        raise InputError(f"{problem} in {brief(self.text)}" + (advice and f". {advice}"))

    def unexpected(self) -> NoReturn:
        token, before = self.tokens[self.position], self.tokens[self.position - 1]
        if self.text.count("(") != self.text.count(")"):
            self.fail("unbalanced brackets", "In a list, put a formula with a comma in quotes.")
        if token.kind == "end":
            self.fail("a value is missing at the end")
        advice = {"=": "Write == to compare.", "&": "Write and.", "|": "Write or."}.get(token.text)
        if token.text == "," and before.kind == "number":
            advice = "Write a decimal point, not a decimal comma."
        elif token.kind != "symbol" or token.text == "(":
            advice = "Write * for a product, and leave out units."
        self.fail(f"unexpected {brief(token.text)} at character {token.start + 1}", advice or "")

    def take(self, *texts: str) -> str:
        """Step over the next token and return it if it is one of these; else return ""."""
        text = self.tokens[self.position].text
        self.position += text in texts
        return text if text in texts else ""

    def nested(self, part: Callable[[], None]) -> None:
        self.depth += 1
        if self.depth > MAX_DEPTH:
            self.fail(f"more than {MAX_DEPTH} levels of nesting")
        part()
        self.depth -= 1

    def either(self) -> None:
        self.both()
        while self.take("or"):
            self.both()
            self.program.append("or")

    def both(self) -> None:
        self.comparison()
        while self.take("and"):
            self.comparison()
            self.program.append("and")

    def comparison(self) -> None:
        if self.take("not"):
            self.nested(self.comparison)
            self.program.append("not")
            return
        self.sum()
        middle: _Program = []
        while symbol := self.take(*_COMPARISONS):  # a < b < c is a < b and b < c
            self.program += middle
            if len(self.program) > 2 * MAX_LENGTH:
                self.fail("too many chained comparisons")
            start = len(self.program)
            self.sum()
            ending = [symbol, "and"] if middle else [symbol]
            middle = self.program[start:]
            self.program += ending

    def sum(self) -> None:
        self.product()
        while symbol := self.take("+", "-"):
            self.product()
            self.program.append(symbol)

    def product(self) -> None:
        self.power()
        while symbol := self.take("*", "/"):
            self.power()
            self.program.append(symbol)

    def power(self) -> None:
        if sign := self.take("+", "-"):
            self.nested(self.power)
            self.program += ["negate"] if sign == "-" else []
            return
        self.atom()
        if self.take("^", "**"):
            self.nested(self.power)
            self.program.append("pow")

    def atom(self) -> None:
        kind, text, start = self.tokens[self.position]
        if self.take("("):
            self.nested(self.either)
            if not self.take(")"):
                self.unexpected()
            return
        if kind not in ("number", "name"):
            self.unexpected()
        self.position += 1
        if kind == "number":
            self.program.append(float(text.replace("d", "e")))
        elif text in FUNCTIONS or text in self.tables:
            self.call(text)
        elif (spelt := self.text[start : start + len(text)]) in self.scalars:
            self.program.append(spelt)  # So a scalar T is not the time.
        elif text in self.constants:
            self.program.append(self.constants[text])
        elif text in self.variables:
            self.program.append(self.variables[text])
        else:
            called = self.take("(")
            choices = (
                [*self.further_functions, *self.tables, *FUNCTIONS]
                if called
                else [*self.further_names, *VARIABLES, *self.constants, *self.scalars, SHEAR_RATE]
            )
            what = "function" if called else "name"
            self.fail(f"unknown {what} {brief(text)}", suggestion(text, choices))

    def call(self, name: str) -> None:
        if not self.take("("):
            self.fail(f"{name} needs its argument in brackets")
        count = 0
        while count == 0 or self.take(","):
            self.nested(self.either)
            count += 1
        if not self.take(")"):
            self.unexpected()
        wanted = FUNCTIONS[name][1] if name in FUNCTIONS else 1
        if count != wanted and not (name in ("min", "max") and count > wanted):
            self.fail(
                f"{name} takes {wanted} argument{'s' * (wanted > 1)}, not {count},",
                "Write a decimal point, not a decimal comma." if count > wanted else "",
            )
        self.program += [name if name in FUNCTIONS else f"{name}()"] * (count - wanted + 1)


def parse(
    text: str,
    constants: Mapping[str, float] | None = None,
    scalars: Collection[str] = (),
    tables: Mapping[str, Table] | None = None,
) -> Formula:
    """Parse a formula that may use some scalars, and constants and tables named in lower case.

    Raises:
        InputError: The text is no formula, or is too long or too deeply nested.
    """
    constants = constants or {}
    if not tables and len(text) <= MAX_LENGTH:
        named = tuple((word, constants[word]) for word in _words(text) if word in constants)
        with suppress(InputError):  # Its advice needs all the names.
            return _parsed(text, named, tuple(scalars))
    return Parser(text, constants, scalars, tables or {}).formula()


@lru_cache(1024)
def _words(text: str) -> set[str]:
    return {match[0].lower() for match in _TOKEN.finditer(text.translate(_TYPESET))}


@lru_cache(1024)
def _parsed(text: str, named: tuple[tuple[str, float], ...], scalars: tuple[str, ...]) -> Formula:
    """A case is read again for each parameter that varies, and most of its formulas stay."""
    return Parser(text, dict(named), scalars, {}).formula()
