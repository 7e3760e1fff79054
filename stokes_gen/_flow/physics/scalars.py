"""The terms and the data of a case's scalars, and what the scalars add to the body force.

The values of all scalars are one array, with a row over the owned velocity nodes for each.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from mesh_gen import Domain
from stokes_gen._common.ranks import largest, together, total
from stokes_gen._flow.boundaries.conditions import Conditions
from stokes_gen._flow.case.model import Case
from stokes_gen._flow.physics.laws import Reading, Recipe, Site
from stokes_gen._nonlinear.problem import OutOfRangeError
from stokes_gen._operator.faces import Face
from stokes_gen._operator.forms.point import Field, Law, scalar_field
from stokes_gen._operator.forms.term import Data, Term
from stokes_gen._operator.spaces import Reals, Vector, node_positions, with_ghosts
from stokes_gen._operator.system import StokesSystem
from stokes_gen._operator.terms.scalar import ScalarExchange, ScalarTransport

_LEAST_SPAN, _LEAST_SIZE = 1e-4, 1e-3
"""A uniform scalar's range counts as the first share of its magnitude, so that its rounding errors
do not look large. For a difference quotient it counts as the second."""

_BUOYANCY_STEP = 3e-4
"""As a share of a scalar's size. A density changes by little, so its step must be long."""


def diffusivity_key(k: int) -> tuple[str]:
    """Return the key of a scalar's diffusivity in the data."""
    return (f"diffusivity {k}",)


def exchange_keys(k: int, j: int) -> tuple[tuple[str], tuple[str]]:
    """Return those of the supply and the transfer coefficient on its j-th exchanging boundary."""
    return (f"supply {k} {j}",), (f"transfer {k} {j}",)


class Scalars:
    """Construction and all methods are collective.

    Attributes:
        names: The scalars', in the case's order.
        fields: Their fields in the terms.
        conditions: Each one's boundary conditions.
        levels: A usual value of each, as a column.
        free: Whether each owned value is unknown.
        faces: Those that their terms name.
        linear: Whether no source depends on a scalar.
    """

    def __init__(self, case: Case, domain: Domain, system: StokesSystem, data: Conditions) -> None:
        self._system, self._comm, owned = system, system.comm, system.n_u // system.dim
        self.names, self.conditions = list(case.scalars), list(data.scalars.values())
        self.fields = [scalar_field(k) for k in range(len(self.names))]
        self.levels = np.array([[each.level] for each in self.conditions])
        self.free = np.array([~each.fixed[:owned] for each in self.conditions])
        recipes = {}
        for k, each in enumerate(case.scalars.values()):
            recipes[diffusivity_key(k)[0]] = Recipe(each.diffusivity, "zero or positive")
            recipes |= {f"source {k}": Recipe(each.source, "finite", 0.0)} if each.source else {}
        self._site = Site(system, domain, system.points, recipes, self.names)
        self.linear = not self._site.arguments
        self._exchanges = {
            (k, j): exchange
            for k, conditions in enumerate(self.conditions)
            for j, (_, exchange) in enumerate(conditions.exchanges)
        }
        self.faces: dict[str, Face] = {f"{at}": each.face for at, each in self._exchanges.items()}
        if case.force and case.buoyant:
            self._key, self._usual = case.force.key, data.levels
            with together(self._comm):
                self._force = case.force.at(node_positions(system.V)[:owned], system.dim, False)
            self._in_force = [k for k, n in enumerate(self.names) if n in case.force.variables]

    def initial(self, steady: bool) -> Reals:
        """Return the case's initial values. Without any, a steady flow starts from the levels."""
        with together(self._comm):
            rows = [each.initial(steady * each.level) for each in self.conditions]
        return np.array([row[: self.free.shape[1]] for row in rows])

    def impose(self, t: float, values: Reals) -> None:
        """Write the given boundary values into an array."""
        with together(self._comm):
            for conditions, row in zip(self.conditions, values, strict=True):
                conditions.impose(t, row)

    def spans(self, values: Reals) -> tuple[Vector, Vector]:
        """Return how far each scalar ranges, its level included; and its greatest magnitude."""
        ends = (
            np.maximum(values.max(axis=1, initial=-np.inf), self.levels[:, 0]),
            -np.minimum(values.min(axis=1, initial=np.inf), self.levels[:, 0]),
        )
        most, negated = (np.array([largest(self._comm, each) for each in end]) for end in ends)
        magnitudes = np.maximum(most, negated)
        return np.maximum(most + negated, _LEAST_SPAN * magnitudes), magnitudes

    def sizes(self, values: Reals) -> Callable[[str], float]:
        """Return what gives a usual size by a field's name. Its first call is collective."""

        @cache
        def all_sizes() -> dict[str, float]:
            spans, magnitudes = self.spans(values)
            sizes = np.maximum(spans, _LEAST_SIZE * magnitudes) + (magnitudes == 0)
            return {field.name: size for field, size in zip(self.fields, sizes, strict=True)}

        return lambda name: all_sizes()[name]

    def terms(self, in_time: bool) -> list[Term]:
        """Return those of their equations."""
        laws = self._site.laws
        terms: list[Term] = [
            ScalarTransport(field, laws[diffusivity_key(k)[0]], laws.get(f"source {k}"), in_time)
            for k, field in enumerate(self.fields)
        ]
        for at, each in self._exchanges.items():
            supply, transfer = (Law(*key) for key in exchange_keys(*at))
            given = transfer if each.condition.transfer else None
            terms.append(ScalarExchange(self.fields[at[0]], f"{at}", supply, given))
        return terms

    def read(
        self, t: float, values: Reals, sizes: Callable[[str], float]
    ) -> tuple[Reading, dict[Any, Reals]]:
        """Return their laws at a state, and the data of their boundaries."""
        system, on_faces = self._system, dict[Any, Reals]()
        arguments = {
            field.name: system.points.values(with_ghosts(system.V, row)[:, 0])
            for field, row in zip(self.fields, values, strict=True)
            if field.name in self._site.arguments
        }
        with together(self._comm):
            reading = self._site.read(t, arguments, sizes)
            for at, each in self._exchanges.items():
                on_faces |= dict(zip(exchange_keys(*at), each.at(t), strict=True))
        return reading, on_faces

    def mean_diffusivities(self, data: Data) -> Vector:
        """Return each scalar's."""
        system, keys = self._system, map(diffusivity_key, range(len(self.names)))
        return (
            total(self._comm, [np.vdot(system.points.weights, data[k]) for k in keys])
            / system.volume
        )

    def buoyancy(self, t: float, values: Reals) -> Vector:
        """Return the force at the owned nodes, less that at the scalars' levels."""
        with together(self._comm):
            known = dict(zip(self.names, values, strict=True))
            force = self._force(t, known) - self._force(t, self._usual)
            if not (finite := np.isfinite(force).all(axis=1)).all():
                state = " and ".join(
                    f"{n} = {each[finite.argmin()]:.6g}" for n, each in known.items()
                )
                raise OutOfRangeError(f"{self._key}: is not finite where {state}")
        return force.ravel()

    def buoyancy_slopes(self, t: float, values: Reals) -> dict[Field, Reals]:
        """Return its derivative in each scalar that it depends on; shape (nodes, d)."""
        known, sizes, slopes = dict(zip(self.names, values, strict=True)), self.sizes(values), {}
        for k in self._in_force:
            name, step = self.names[k], _BUOYANCY_STEP * sizes(self.fields[k].name)
            above, below = (self._force(t, known | {name: values[k] + s}) for s in (step, -step))
            slopes[self.fields[k]] = np.nan_to_num((above - below) / (2 * step), posinf=0, neginf=0)
        return slopes
