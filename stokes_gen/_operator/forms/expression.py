"""Arithmetic at one quadrature point, as a graph that can be differentiated.

Equal expressions are the same object, so a value that several terms need is computed once. NumPy
arrays of expressions give the tensor algebra. Nothing here depends on the order in which the graphs
were built, so every rank and every run prints the same C code.
"""

from __future__ import annotations

import zlib
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

_KNOWN: dict[tuple[Any, ...], Expression] = {}


class Expression:
    """A node of the graph. Make one with ``symbol`` or ``constant``, or by arithmetic.

    Attributes:
        operation: What it does with its operands.
        label: A symbol's name, a constant's value, or a law's name with those of its arguments.
    """

    __slots__ = ("label", "operands", "operation", "order")

    def __init__(self, operation: str, operands: tuple[Expression, ...], label: Any) -> None:
        self.operation, self.operands, self.label = operation, operands, label
        own = zlib.crc32(f"{operation} {label!r}".encode())
        self.order: int = hash((own, *(each.order for each in operands)))

    def __add__(self, other: Any) -> Any:
        return NotImplemented if isinstance(other, np.ndarray) else _sum(self, constant(other))

    def __mul__(self, other: Any) -> Any:
        return NotImplemented if isinstance(other, np.ndarray) else _product(self, constant(other))

    def __neg__(self) -> Any:
        return self * -1

    def __sub__(self, other: Any) -> Any:
        return self + -other

    def __rsub__(self, other: Any) -> Any:
        return -self + other

    def __truediv__(self, other: Any) -> Any:
        return self * (1 / other)

    def __rtruediv__(self, other: Any) -> Any:
        constant_ = self.operation == "constant"
        return other * (constant(1 / self.label) if constant_ else _node("reciprocal", self))

    __radd__, __rmul__ = __add__, __mul__


def _node(operation: str, *operands: Expression, label: Any = None) -> Expression:
    if (key := (operation, operands, label)) not in _KNOWN:
        _KNOWN[key] = Expression(*key)
    return _KNOWN[key]


def symbol(label: Any) -> Expression:
    """Return the input of that name."""
    return _node("symbol", label=label)


def constant(value: float | Expression) -> Expression:
    """Return a number as an expression."""
    return value if isinstance(value, Expression) else _node("constant", label=float(value) + 0.0)


ZERO, ONE = constant(0), constant(1)

IMAGINARY = symbol(("imaginary unit",))
"""No kernel knows it: ``complex_parts`` takes it out."""


def _sum(a: Expression, b: Expression) -> Expression:
    if a is ZERO or b is ZERO:
        return b if a is ZERO else a
    if a.operation == b.operation == "constant":
        return constant(a.label + b.label)
    return _node("+", *sorted((a, b), key=lambda each: each.order))


def _product(a: Expression, b: Expression) -> Expression:
    if a is ZERO or b is ZERO:
        return ZERO
    if a is ONE or b is ONE:
        return b if a is ONE else a
    if a.operation == b.operation == "constant":
        return constant(a.label * b.label)
    return _node("*", *sorted((a, b), key=lambda each: each.order))


def _elementwise(operation: str, doc: str, at_zero: Expression = ZERO) -> Callable[[Any], Any]:
    def apply(x: Any) -> Any:
        if isinstance(x, np.ndarray):
            return np.frompyfunc(apply, 1, 1)(x)
        return at_zero if constant(x) is ZERO else _node(operation, constant(x))

    apply.__doc__ = doc
    return apply


sqrt = _elementwise("sqrt", "Return the square root.")
cbrt = _elementwise("cbrt", "Return the cube root.")
exp = _elementwise("exp", "Return the exponential.", ONE)
positive = _elementwise("positive", "Return 1 where x is positive, and 0 elsewhere.")
frozen = _elementwise("frozen", "Return x, but leave it out of every derivative.")
lagged = _elementwise("lagged", "Return x, but leave it out of Picard's linearisation.")
change = _elementwise("change", "Return what has the value 0 and the derivative of x.")


def law(key: tuple[str, ...], arguments: Mapping[str, Expression]) -> Expression:
    """Return a function of some arguments that is evaluated outside the kernels.

    Its values are the input ``("point", key)``. Those of its partial derivative have the argument's
    name added to the key.
    """
    return _node("law", *arguments.values(), label=(key, tuple(arguments)))


def nodes_of(roots: Iterable[Expression]) -> list[Expression]:
    """Return all that some expressions are made of, each after its operands."""
    done: dict[Expression, None] = {}
    stack = [*roots][::-1]
    while stack:
        waiting = [each for each in stack[-1].operands if each not in done]
        if waiting:
            stack += waiting[::-1]
        else:
            done[stack.pop()] = None
    return list(done)


def _partial(node: Expression, k: int) -> Expression:
    """Return a node's derivative in its k-th operand."""
    match node.operation:
        case "*":
            return node.operands[1 - k]
        case "reciprocal":
            return constant(-(node * node))
        case "sqrt":
            return constant(0.5 / node)
        case "cbrt":
            return constant(1 / (3 * node * node))
        case "exp":
            return node
        case "positive" | "frozen":
            return ZERO
        case "law":
            (name, *by), names = node.label
            arguments = dict(zip(names, node.operands, strict=True))
            return law((name, *sorted([*by, names[k]])), arguments)
    return ONE


def tangents(
    roots: Iterable[Expression], seeds: Mapping[Expression, Expression], picard: bool = False
) -> dict[Expression, Expression]:
    """Return the derivative of every node, given those of some: forward differentiation."""
    found = {}
    for node in nodes_of(roots):
        found[node] = seeds.get(node, ZERO)
        if node not in seeds and not (picard and node.operation == "lagged"):
            for k, each in enumerate(node.operands):
                if found[each] is not ZERO:
                    found[node] += _partial(node, k) * found[each]
    return found


def gradient(
    weighted: Iterable[tuple[Expression, Expression]], kind: str
) -> dict[tuple[Any, ...], Expression]:
    """Differentiate a sum of expressions times weights in all symbols of a kind: in reverse.

    A symbol's kind is the first part of its label, and the result's keys are the other parts.
    """
    adjoints: dict[Expression, Expression] = {}
    for root, weight in weighted:
        adjoints[root] = adjoints.get(root, ZERO) + weight
    nodes, needed, found = nodes_of(adjoints), set[Expression](), {}
    for node in nodes:
        wanted = node.operation == "symbol" and node.label[0] == kind
        if wanted or not needed.isdisjoint(node.operands):
            needed.add(node)
    for node in reversed(nodes):
        if node not in needed or (adjoint := adjoints.get(node, ZERO)) is ZERO:
            continue
        if node.operation == "symbol":
            found[node.label[1:]] = adjoint
        for k, each in enumerate(node.operands):
            if each in needed:
                adjoints[each] = adjoints.get(each, ZERO) + adjoint * _partial(node, k)
    return dict(sorted(found.items()))


def plain[K](expressions: Mapping[K, Expression]) -> dict[K, Expression]:
    """Return them without the marks that only differentiation reads, and without the zeros."""
    new: dict[Expression, Expression] = {}
    for node in nodes_of(expressions.values()):
        operands = [new[each] for each in node.operands]
        match node.operation:
            case "frozen" | "lagged":
                new[node] = operands[0]
            case "change":
                new[node] = ZERO
            case "law":
                new[node] = symbol(("point", node.label[0]))
            case "+" | "*":
                new[node] = (_sum if node.operation == "+" else _product)(*operands)
            case _:
                new[node] = _node(node.operation, *operands, label=node.label)
    return {key: new[each] for key, each in expressions.items() if new[each] is not ZERO}


def complex_parts[K](expressions: Mapping[K, Expression]) -> list[dict[K, Expression]]:
    """Return the real and the imaginary parts of some plain expressions, without the zeros."""
    found = {IMAGINARY: (ZERO, ONE)}
    for node in nodes_of(expressions.values()):
        operands = [found[each] for each in node.operands]
        if node.operation == "+":
            (a, b), (c, d) = operands
            found[node] = a + c, b + d
        elif node.operation == "*":
            (a, b), (c, d) = operands
            found[node] = a * c - b * d, a * d + b * c
        elif node is not IMAGINARY:
            assert all(imaginary is ZERO for _, imaginary in operands)
            reals = (real for real, _ in operands)
            found[node] = _node(node.operation, *reals, label=node.label), ZERO
    return [
        {key: found[each][k] for key, each in expressions.items() if found[each][k] is not ZERO}
        for k in range(2)
    ]


_IN_NUMPY: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "*": np.multiply,
    "reciprocal": lambda x: 1 / x,
    "sqrt": np.sqrt,
    "cbrt": np.cbrt,
    "exp": np.exp,
    "positive": lambda x: 1.0 * (x > 0),
}


def evaluate(nodes: Iterable[Expression], value_of: Callable[[Any], Any]) -> dict[Expression, Any]:
    """Return the values of ``nodes_of`` some plain expressions, given those of the symbols."""
    values: dict[Expression, Any] = {}
    for node in nodes:
        if node.operands:
            values[node] = _IN_NUMPY[node.operation](*(values[each] for each in node.operands))
        else:
            values[node] = value_of(node.label) if node.operation == "symbol" else node.label
    return values
