"""``exact``: a user's own solution, from formulas to the fields of a manufactured problem."""

import math
import operator
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import ufl

from stokes_gen._common.errors import InputError
from stokes_gen._flow.case.formula import Formula


def _condition(compare: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    return lambda a, b: ufl.conditional(compare(a, b), 1.0, 0.0)


def _choose(condition: Any, a: Any, b: Any) -> Any:
    return ufl.conditional(ufl.ne(condition, 0), a, b)


def _power(base: Any, exponent: Any) -> Any:
    """UFL differentiates a whole exponent without the logarithm of a base that may be negative."""
    is_whole = isinstance(exponent, float) and exponent.is_integer()
    return base ** (int(exponent) if is_whole else exponent)


_SAME_IN_UFL = "sin cos tan sinh cosh tanh asin acos atan exp ln sqrt erf sign"
_UNARY: dict[str, Callable[[Any], Any]] = {
    **{name: getattr(ufl, name) for name in _SAME_IN_UFL.split()},
    "log": ufl.ln,
    "log2": lambda a: ufl.ln(a) / math.log(2),
    "log10": lambda a: ufl.ln(a) / math.log(10),
    "cbrt": lambda a: ufl.sign(a) * abs(a) ** (1 / 3),
    "asinh": lambda a: ufl.ln(a + ufl.sqrt(a**2 + 1)),
    "acosh": lambda a: ufl.ln(a + ufl.sqrt(a**2 - 1)),
    "atanh": lambda a: ufl.ln((1 + a) / (1 - a)) / 2,
    "abs": abs,
    "negate": operator.neg,
    "not": lambda a: _choose(a, 0.0, 1.0),
}
_COMPARISONS = {"<": ufl.lt, "<=": ufl.le, ">": ufl.gt, ">=": ufl.ge, "==": ufl.eq, "!=": ufl.ne}
_BINARY: dict[str, Callable[[Any, Any], Any]] = {
    **{symbol: _condition(compare) for symbol, compare in _COMPARISONS.items()},
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "pow": _power,
    "atan2": ufl.atan2,
    "hypot": lambda a, b: ufl.sqrt(a**2 + b**2),
    "min": ufl.min_value,
    "max": ufl.max_value,
    "and": lambda a, b: _choose(a, _choose(b, 1.0, 0.0), 0.0),
    "or": lambda a, b: _choose(a, 1.0, _choose(b, 1.0, 0.0)),
}
_OPERATIONS: dict[str, tuple[Callable[..., Any], int]] = {
    **{name: (function, 1) for name, function in _UNARY.items()},
    **{name: (function, 2) for name, function in _BINARY.items()},
    "if": (_choose, 3),
}


@dataclass(frozen=True)
class FormulaFields:
    """The ``Fields`` of a manufactured problem. In 2D, z is zero."""

    velocities: tuple[Formula, ...]
    pressures: Formula

    def velocity(self, x: Any) -> list[Any]:
        if len(self.velocities) != len(x):
            raise InputError(
                f"exact.velocity has {len(self.velocities)} components, but the mesh is {len(x)}D"
            )
        return list(map(partial(_evaluate, "exact.velocity", x), self.velocities))

    def pressure(self, x: Any) -> Any:
        return _evaluate("exact.pressure", x, self.pressures)


def _evaluate(key: str, x: Any, formula: Formula) -> Any:
    """Return a formula's values at points of shape (d, n), or its expression of UFL's position."""
    if isinstance(x, np.ndarray):
        return np.broadcast_to(formula.bind(np.pad(x, ((0, 3 - len(x)), (0, 0))))(0), x.shape[1])
    position, stack = dict(zip("xyz", x, strict=False)), list[Any]()
    for step in formula.given({"z": 0.0} if len(x) < len("xyz") else {}).program:
        if not isinstance(step, str) or step in position:
            stack.append(position.get(step, step))  # type: ignore[arg-type]
            continue
        name = step.replace("arc", "a", 1) if step.startswith("arc") else step
        if name not in _OPERATIONS:
            raise InputError(f"{key}: {name} has no derivative, which an exact solution needs")
        function, count = _OPERATIONS[name]
        if all(isinstance(each, float) for each in stack[-count:]):
            constant = Formula(formula.text, (*stack[-count:], step))
            stack[-count:] = [float(constant.bind(np.zeros((3, 0)))(0))]
            if not math.isfinite(stack[-1]):
                raise InputError(f"{key}: a part of {formula.text!r} is not finite")
        else:
            try:
                stack[-count:] = [function(*stack[-count:])]
            except (ValueError, ArithmeticError) as error:  # UFL has met a number, as in x/0
                raise InputError(f"{key}: {formula.text!r} has no value: {error}") from None
    return ufl.as_ufl(stack[0])
