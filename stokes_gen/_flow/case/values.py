"""One entry of a case, read as the type that its key calls for."""

import math
import numbers
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NoReturn

import numpy as np

from stokes_gen._common.errors import InputError
from stokes_gen._common.text import brief, suggestion
from stokes_gen._flow.case.document import MAX_NESTING
from stokes_gen._flow.case.fields import Callback, Field
from stokes_gen._flow.case.formula import Formula, parse
from stokes_gen._flow.case.tables import Table
from stokes_gen._flow.keys import keyword


@dataclass(frozen=True)
class Entry:
    """A value, with what a message about it needs.

    Attributes:
        value: Text from a file, or any object from an override or a Python caller.
        source: The file's name.
        path: The keys that lead to it.
        constants: The names that formulas may use; shared by all entries of a case.
        scalars: The names of the case's scalars.
        tables: The case's tables; shared likewise.
    """

    value: Any
    source: str
    path: tuple[str, ...]
    constants: dict[str, float]
    scalars: tuple[str, ...] = ()
    tables: dict[str, Table] = field(default_factory=dict)

    @property
    def key(self) -> str:
        """The file and the dotted key."""
        return f"{self.source}: {'.'.join(self.path)[:100]}" if self.path else self.source

    def fail(self, problem: str) -> NoReturn:
        """Refuse this entry."""
        raise InputError(f"{self.key}: {problem}") from None

    def expected(self, what: str) -> NoReturn:
        """Refuse this entry as being of the wrong kind."""
        self.fail(f"expected {what}, but found {brief(self.value)}")

    def named(self) -> dict[str, "Entry"]:
        """Return the entries of a mapping whose keys the user chooses."""
        if not isinstance(self.value, Mapping):
            self.expected("entries of the form 'name: value', with a space after the colon")
        entries, seen = {}, set()
        for key, value in self.value.items():
            name = replace(self, value=key).name()
            entries[name] = replace(self, value=value, path=(*self.path, name))
            if name.casefold() in seen:
                entries[name].fail("this key is repeated")
            seen.add(name.casefold())
        return entries

    def section(self, keys: Collection[str], required: Collection[str] = ()) -> dict[str, "Entry"]:
        """Return the entries of a mapping with fixed keys, without those that are empty."""
        entries = {}
        for name, entry in self.named().items():
            if keyword(name) not in keys:
                advice = "Put a space after the colon." if ":" in name else suggestion(name, keys)
                entry.fail(f"unknown key. {advice}")
            if keyword(name) in entries:
                entry.fail("this key is repeated")
            entries[keyword(name)] = entry
        entries = {name: entry for name, entry in entries.items() if entry.value is not None}
        for name in required:
            if name not in entries:
                replace(self, path=(*self.path, name)).fail("this key needs a value")
        return entries

    def items(self) -> list["Entry"]:
        """Return the entries of a list; a single value is a list of one."""
        values = self.value.tolist() if isinstance(self.value, np.ndarray) else self.value
        many = isinstance(values, list | tuple)
        return [replace(self, value=each) for each in (values if many else [values])]

    def copied(self) -> Any:
        """Return the value, safe from what its owner may do to its mappings and lists later."""
        return _copied(self.value, MAX_NESTING)

    def name(self) -> str:
        """Return a name, or a number as text."""
        name = str(self.value).strip() if isinstance(self.value, str | numbers.Integral) else ""
        if not name or re.search(r"[\x00-\x1f\ud800-\udfff]", name):
            self.expected("a name")
        return name

    def choice[T: str](self, choices: Collection[T]) -> T:
        """Return one of some keywords."""
        if not isinstance(self.value, str):
            self.expected(" or ".join(choices))
        if keyword(self.value) not in choices:
            self.fail(f"{brief(self.value)} is unknown. {suggestion(self.value, choices)}")
        return next(each for each in choices if each == keyword(self.value))

    def switch(self) -> bool:
        """Return a truth value."""
        word = replace(self, value=str(self.value)).choice(("true", "false", "yes", "no", "1", "0"))
        return word in ("true", "yes", "1")

    def not_negative(self) -> float:
        """Return a number of at least zero."""
        if (number := self.number()) < 0:
            self.expected("a number of at least 0")
        return number

    def means(self, word: str) -> bool:
        """Return whether the value is this keyword."""
        return isinstance(self.value, str) and keyword(self.value) == word

    def formula(self, variables: Collection[str], what: str = "a number or a formula") -> Formula:
        """Return a formula in no variables but these."""
        if isinstance(self.value, bool) or not isinstance(self.value, str | numbers.Real):
            self.expected(what)
        if isinstance(self.value, float) and not math.isfinite(self.value):
            self.fail(f"{self.value} is not finite")
        text = str(self.value)
        if re.fullmatch(r"[-+]?\.?(inf|infinity|nan)", text.strip().lower()):
            self.fail(f"{text.strip()} is not finite")
        try:
            formula = parse(text, self.constants, self.scalars, self.tables)
        except InputError as error:
            self.fail(str(error))
        if extra := formula.variables - set(variables):
            self.fail(f"{brief(text)} cannot depend on {', '.join(sorted(extra))} here")
        if not formula.variables and not math.isfinite(_constant(formula)):
            self.fail(f"{brief(text)} is not finite")
        return formula

    def number(self) -> float:
        """Return a finite number, which may be written as a formula of constants."""
        return _constant(self.formula("", "a number"))

    def positive(self) -> float:
        """Return a number above zero."""
        if (number := self.number()) <= 0:
            self.expected("a positive number")
        return number

    def integer(self, least: int) -> int:
        """Return a whole number."""
        if not (number := self.number()).is_integer() or number < least:
            self.expected(f"a whole number of at least {least}")
        return int(number)

    def components(self) -> list["Entry"]:
        """Return the two or three entries of a vector."""
        items = self.items()
        for item in items:  # A formula cut at its comma explains a wrong length best.
            if isinstance(item.value, str):
                item.formula((*"xyzt", *self.scalars))
        if len(items) not in (2, 3):
            self.expected("a vector of 2 or 3 components, such as [1.5, 0]")
        return items

    def scalar(self, variables: Collection[str]) -> Field:
        """Return a scalar field."""
        return Field(self.key, (self._part(variables),))

    def vector(self, variables: Collection[str]) -> Field:
        """Return a vector field."""
        if callable(self.value):
            return self.scalar(variables)
        return Field(self.key, tuple(each._part(variables) for each in self.components()))

    def _part(self, variables: Collection[str]) -> Formula | Callback:
        return Callback(self.value) if callable(self.value) else self.formula(variables)


def _copied(value: Any, depth: int) -> Any:
    if depth and isinstance(value, Mapping):
        return {key: _copied(each, depth - 1) for key, each in value.items()}
    if depth and isinstance(value, list | tuple):
        return [_copied(each, depth - 1) for each in value]
    return value.copy() if isinstance(value, np.ndarray) else value


def _constant(formula: Formula) -> float:
    return float(formula.bind(np.zeros((3, 0)))(0.0))
