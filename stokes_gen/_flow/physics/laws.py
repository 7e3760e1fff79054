"""The values of a case's formulas at quadrature points, and their partial derivatives.

The derivatives are differences of the formulas themselves, so that any law has them: a table, a
caller's function, or one that differs by region.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple

import numpy as np

from mesh_gen import Domain
from stokes_gen._flow.case.formula import SHEAR_RATE
from stokes_gen._flow.case.model import Property
from stokes_gen._flow.regions import Spread
from stokes_gen._operator.faces import Face
from stokes_gen._operator.forms.point import AXES, SHEAR, Law, scalar_field
from stokes_gen._operator.points import Points
from stokes_gen._operator.spaces import Reals, with_ghosts
from stokes_gen._operator.system import StokesSystem

_FIRST, _SECOND = 1e-6, 1e-4
"""The step of a first and of a second difference, as a share of the variable's size. Each balances
truncation against rounding. A step in space is the second share of the cell's least height."""

_INWARDS = 1e-4
"""A tangent at the end of a range is a secant, over this share of the distance beyond that end."""

_DEMANDS: dict[str, Callable[[Reals], Any]] = {
    "positive": lambda values: (values > 0) & np.isfinite(values),
    "positive, or infinite": lambda values: values > 0,
    "zero or positive": lambda values: (values >= 0) & np.isfinite(values),
    "finite": np.isfinite,
}


class Recipe(NamedTuple):
    """How a law follows from the case.

    Attributes:
        demand: What the formula's values must be.
        elsewhere: The formula's value in cells that no region covers. With None, those are refused.
        over: If given, the law is this number, or the law of this name, over the formula.
        gain_of: If it is a source, the argument that it adds to.
        factors: What multiplies the formula in each owned cell, if anything does.
    """

    given: Property
    demand: str
    elsewhere: float | None = None
    over: str | float | None = None
    gain_of: str | None = None
    factors: Reals | None = None


_RESTRAINED = ContextVar("restrained", default=True)


@contextmanager
def unrestrained() -> Iterator[None]:
    """Let sources push their scalars past the ranges, as a small disturbance's may.

    Otherwise a reaction that runs away from a bound has the slope zero there.
    """
    token = _RESTRAINED.set(False)
    try:
        yield
    finally:
        _RESTRAINED.reset(token)


class Site:
    """Some laws at the cells' points or at a face's. Construction is collective.

    Args:
        scalars: The names of the case's scalars.
        ranges: By a field's name, the ends at which the formulas stop. They may change later.
            Beyond them a coefficient keeps its value, and a source goes on along its tangent.

    Attributes:
        laws: Their descriptions for the terms, by their names.
        arguments: All that they depend on.
    """

    def __init__(
        self,
        system: StokesSystem,
        domain: Domain,
        where: Points | Face,
        recipes: Mapping[str, Recipe],
        scalars: list[str],
        ranges: Mapping[str, Reals] | None = None,
    ) -> None:
        self.where, self._recipes, self._system = where, recipes, system
        self._spreads: dict[tuple[str, int | None, int], Spread] = {
            (name, None, 0): Spread(each.given, domain, where, each.elsewhere, each.factors)
            for name, each in recipes.items()
        }
        self._names = {SHEAR: SHEAR_RATE} | {scalar_field(k).name: n for k, n in enumerate(scalars)}
        self.laws, self._lasting = {}, set[str]()
        for name, recipe in recipes.items():
            over = [recipes[recipe.over].given] if isinstance(recipe.over, str) else []
            formulas = [recipe.given, *over]
            variables = {variable for each in formulas for variable in each.variables}
            arguments = tuple(key for key, own in self._names.items() if own in variables)
            self.laws[name] = Law(name, arguments, any(each.spatial for each in formulas))
            if not (arguments or any(each.moves for each in formulas)):
                self._lasting.add(name)
        self.arguments = {each for law in self.laws.values() for each in law.arguments}
        self._constants: dict[tuple[str, ...], Reals] = {}
        self._ranges = {} if ranges is None else ranges

    def read(
        self, t: float, arguments: Mapping[str, Reals], sizes: Callable[[str], float] | None = None
    ) -> "Reading":
        """Return the laws at a state. It fails on this rank alone if a value is out of range.

        Args:
            arguments: The values of ``arguments`` at the points.
            sizes: Returns a scalar's usual size, given its field's name. It may be collective.
        """
        reading = Reading(self, t, arguments, sizes)
        for name in self.laws:
            reading[name,]
        return reading

    def scalars_at_points(self, values: Reals) -> dict[str, Reals]:
        """Return the scalars among ``arguments`` at the cells' points. Collective."""
        system, names = self._system, (scalar_field(k).name for k in range(len(values)))
        return {
            name: system.points.values(with_ghosts(system.V, row)[:, 0])
            for name, row in zip(names, values, strict=True)
            if name in self.arguments
        }

    def given(
        self, name: str, t: float, arguments: Mapping[str, Reals | float] | None = None
    ) -> Reals:
        """Return a law, given any scalars that it depends on. It may fail on this rank alone."""
        shape = self.where.weights.shape
        known = {key: np.full(shape, (arguments or {})[key]) for key in self.laws[name].arguments}
        return Reading(self, t, known, None)[name,]

    def values_of(self, name: str, reading: "Reading") -> dict[tuple[str, ...], Reals]:
        """Return where a law's values are kept: here if they never change."""
        return self._constants if name in self._lasting else reading.found

    def evaluate(
        self,
        name: str,
        t: float,
        arguments: Mapping[str, Reals],
        shift: tuple[int | None, int] = (None, 0),
        check: bool = False,
    ) -> Reals:
        """Return a law, perhaps at the points shifted by some of ``space_steps`` along an axis."""
        ranged = [key for key in self.laws[name].arguments if key in self._ranges]
        inside = {
            **arguments,
            **{key: np.clip(arguments[key], *self._ranges[key]) for key in ranged},
        }
        values = within = self._formula(name, t, inside, shift, check)
        own = self._recipes[name].gain_of
        for key in ranged if own else ():
            if not (beyond := arguments[key] - inside[key]).any():
                continue
            with np.errstate(all="ignore"):
                back = inside | {key: inside[key] - _INWARDS * beyond}
                taken = inside[key] - back[key]  # Far from zero, rounding has changed that step.
                rise = (within - self._formula(name, t, back, shift, False)) * (beyond / taken)
            rise[~np.isfinite(rise)] = 0
            if key == own and _RESTRAINED.get():  # It must not push its own scalar further out.
                rise = np.where((within + rise) * beyond > 0, -within, rise)
            values = values + rise
        return values

    def _formula(
        self,
        name: str,
        t: float,
        arguments: Mapping[str, Reals],
        shift: tuple[int | None, int],
        check: bool,
    ) -> Reals:
        recipe, spread = self._recipes[name], self._spreads[name, None, 0]
        if shift[0] is not None and (name, *shift) not in self._spreads:
            self._spreads[name, *shift] = spread.shifted(shift[0], shift[1] * self.space_steps())
        known = {
            self._names[key]: np.sqrt(each) if key == SHEAR else each
            for key, each in arguments.items()
            if self._names[key] in recipe.given.variables
        }
        values = given = self._spreads[name, *shift](t, known)
        valid = _DEMANDS[recipe.demand](given) if check else True
        if (above := recipe.over) is not None:
            with np.errstate(all="ignore"):
                top = self.evaluate(above, t, arguments, shift) if isinstance(above, str) else above
                values = top / given
            valid &= np.isfinite(values)
        if check:
            spread.check(given, np.asarray(valid), recipe.demand.partition(",")[0], t, known)
        return values

    def space_steps(self) -> Reals:
        """Return the step of a difference in space, on each owned cell."""
        slopes = self._system.sizes.gradients
        return np.asarray(_SECOND / np.sqrt((slopes**2).sum(axis=2).max(axis=1)))


class Reading:
    """Some laws at one state, under the keys that ``Law`` describes.

    Attributes:
        found: The values and derivatives that have been asked for.
    """

    def __init__(
        self,
        site: Site,
        t: float,
        arguments: Mapping[str, Reals],
        sizes: Callable[[str], float] | None,
    ) -> None:
        self.site, self._t, self.arguments, self._sizes = site, t, arguments, sizes
        self.found: dict[tuple[str, ...], Reals] = {}
        self.uniform_shear = False

    def __getitem__(self, key: tuple[str, ...]) -> Reals:
        (name, *by), kept = key, self.site.values_of(key[0], self)
        if key not in kept:
            if not by:
                kept[key] = self.site.evaluate(name, self._t, self.arguments, check=True)
            elif SHEAR in by and self.uniform_shear:
                kept[key] = np.zeros(self[name,].shape)
            else:
                steps = {each: self._step(each, len(by)) for each in by}
                with np.errstate(all="ignore"):
                    kept[key] = self._difference(name, by, steps, Counter())
        return kept[key]

    def _step(self, variable: str, order: int) -> Reals | float:
        share = _FIRST if order == 1 else _SECOND
        if variable in AXES:
            return self.site.space_steps()
        if variable == SHEAR:
            return share * self.arguments[SHEAR]
        assert self._sizes
        return share * self._sizes(variable)

    def _difference(
        self, name: str, by: list[str], steps: Mapping[str, Any], shifts: Counter[str]
    ) -> Reals:
        if not by:
            if not any(shifts.values()):
                return self[name,]
            moved = {
                key: each + shifts[key] * steps[key] if shifts[key] else each
                for key, each in self.arguments.items()
            }
            along = [(AXES.index(axis), shifts[axis]) for axis in AXES if shifts[axis]]
            return self.site.evaluate(name, self._t, moved, along[0] if along else (None, 0))
        below, at, above = (
            self._difference(name, by[1:], steps, Counter({**shifts, by[0]: shifts[by[0]] + k}))
            for k in (-1, 0, 1)
        )
        return _slope((at - below) / steps[by[0]], (above - at) / steps[by[0]])


def _slope(left: Reals, right: Reals) -> Reals:
    """Return the mean of two one-sided slopes; at a jump or at a domain's edge, the gentler one."""
    mean = (left + right) / 2
    if not (smooth := np.abs(left - right) <= np.abs(mean)).all() or not math.isfinite(mean.sum()):
        gentler = np.where((np.abs(left) < np.abs(right)) | np.isnan(right), left, right)
        mean = np.where(smooth, mean, gentler)
        mean[~np.isfinite(mean)] = 0
    return np.asarray(mean)
