"""Scalar and vector data of a case, given by formulas or by a Python caller's functions."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stokes_gen._common.errors import InputError
from stokes_gen._common.text import brief, place
from stokes_gen._flow.case.formula import Formula

type Sampler = Callable[..., NDArray[np.float64]]
"""A field's values at fixed points; shape (points, components). It takes the time and, if it needs
them, a mapping with the further variables at those points."""


@dataclass(frozen=True)
class Callback:
    """A caller's f(x, t), or f(x) if it is constant in time. x has the shape (3, n)."""

    function: Callable[..., Any]

    @property
    def moves(self) -> bool:
        """Whether the function takes the time: a second argument with a default must say so."""
        try:
            signature = inspect.signature(self.function)
            *_, name = signature.bind(0, 0).arguments
        except (TypeError, ValueError):
            return False
        return signature.parameters[name].default is signature.empty or name in ("t", "time")

    def bind(self, x: NDArray[np.float64]) -> Callable[..., Any]:
        """Return the function of t alone at the points x."""
        if self.moves:
            return lambda t, more=None: self.function(x, t)
        values = self.function(x)
        return lambda t, more=None: values


@dataclass(frozen=True)
class Field:
    """A function of position and time.

    Attributes:
        key: The file and the key that give it; messages start with this.
        parts: One formula or callback for each component, or one callback for all of them.
    """

    key: str
    parts: tuple[Formula | Callback, ...]

    @property
    def moves(self) -> bool:
        """Whether it may depend on time."""
        return any(part.moves for part in self.parts)

    @property
    def is_zero(self) -> bool:
        """Whether every component is the number 0."""
        return all(isinstance(part, Formula) and part.program == (0.0,) for part in self.parts)

    @property
    def variables(self) -> set[str]:
        """Those that its formulas use."""
        return {name for part in self.parts if isinstance(part, Formula) for name in part.variables}

    @property
    def is_uniform(self) -> bool:
        """Whether it is the same everywhere."""
        return all(isinstance(part, Formula) and part.variables <= {"t"} for part in self.parts)

    def given(self, values: Mapping[str, float]) -> "Field":
        """Return the field with numbers in the place of some variables."""
        parts = (part.given(values) if isinstance(part, Formula) else part for part in self.parts)
        return Field(self.key, tuple(parts))

    def at(self, points: NDArray[np.float64], size: int, finite: bool = True) -> Sampler:
        """Return the sampler of ``size`` components at some points, of shape (n, 2) or (n, 3).

        The sampler raises InputError, on this rank alone, if ``finite`` and a value is not.
        """
        if not len(points):
            return lambda t, more=None: np.zeros((0, size))
        x = np.zeros((3, len(points)))
        x[: points.shape[1]] = points.T
        bound = [part.bind(x) for part in self.parts]

        def sample(t: float, more: Mapping[str, Any] | None = None) -> NDArray[np.float64]:
            values = np.empty((len(points), size))
            components = [part(t, more or {}) for part in bound]
            try:
                rows = components if len(components) == size else components[0]
                for column, row in zip(values.T, rows, strict=True):
                    np.copyto(column, row)
            except (TypeError, ValueError):
                shape = f"({size}, n)" if len(components) < size else "(n,)"
                raise InputError(
                    f"{self.key}: the function must return real values of the shape {shape} for "
                    "x of the shape (3, n)"
                ) from None
            if finite and not np.isfinite(values).all():
                self._refuse(values, points, t)
            return values

        return sample

    def _refuse(self, values: NDArray[np.float64], points: NDArray[np.float64], t: float) -> None:
        point, component = np.argwhere(~np.isfinite(values))[0]
        part = self.parts[min(component, len(self.parts) - 1)]
        what, where = "the function", [place(points[point])]
        if isinstance(part, Formula):
            what, where = brief(part.text), where if part.variables - {"t"} else []
        where += [f"t = {t:.6g}"] if part.moves else []
        limits = [
            f". The table {table.name} runs from {table.times[0]:g} to {table.times[-1]:g}; with "
            "`repeat: true` it starts again"
            for table in (part.tables if isinstance(part, Formula) else ())
            if not table.period
        ]
        raise InputError(
            f"{self.key}: {what} is not finite at {' and '.join(where)}{''.join(limits)}"
        )
