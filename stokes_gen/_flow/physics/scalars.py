"""The terms and the data of a case's scalars, and what the scalars add to the body force.

The values of all scalars are one array, with a row over the owned velocity nodes for each.
"""

import math
from collections.abc import Callable, Mapping
from contextlib import nullcontext
from functools import cache
from typing import Any

import numpy as np

from mesh_gen import Domain
from stokes_gen._common.ranks import largest, together, total
from stokes_gen._flow.boundaries.conditions import Conditions
from stokes_gen._flow.boundaries.inflow import Inflow
from stokes_gen._flow.case.model import Case
from stokes_gen._flow.physics.bounds import Bounds
from stokes_gen._flow.physics.eddies import Eddies
from stokes_gen._flow.physics.laws import Reading, Recipe, Site
from stokes_gen._nonlinear.problem import OutOfRangeError
from stokes_gen._operator.faces import Face
from stokes_gen._operator.forms.point import Field, Law, scalar_field
from stokes_gen._operator.forms.term import Data, Term
from stokes_gen._operator.spaces import Indices, Reals, Vector, with_ghosts
from stokes_gen._operator.system import StokesSystem
from stokes_gen._operator.terms.contact import Contact, conductance_key
from stokes_gen._operator.terms.eddy import PRANDTL
from stokes_gen._operator.terms.mass import RHO
from stokes_gen._operator.terms.scalar import (
    ScalarBackflow,
    ScalarExchange,
    ScalarTransport,
    capacity_key,
    conductivity_key,
)
from stokes_gen._operator.terms.spalart_allmaras import WALL_DISTANCE, Diffusivity, Source

_LEAST_SPAN, _LEAST_SIZE = 1e-4, 1e-3
"""A uniform scalar's range counts as the first share of its magnitude, so that its rounding errors
do not look large. For a difference quotient it counts as the second."""

_BUOYANCY_STEP = 3e-4
"""As a share of a scalar's size. A density changes by little, so its step must be long."""

_GAUSS = 12
"""The points of the rule by which a capacity is integrated over its scalar."""

TIME = "time of the scalars"
"""Its key in their data."""


def exchange_keys(k: int, j: int) -> tuple[tuple[str], tuple[str]]:
    """Return the data's keys of the supply and the transfer on a scalar's j-th exchange."""
    return (f"supply {k} {j}",), (f"transfer {k} {j}",)


def inflow_keys(k: int) -> tuple[tuple[str], tuple[str]]:
    """Return those of the capacity and the value of what enters. The first is 0 on shut facets."""
    return (f"entering capacity {k}",), (f"entering value {k}",)


class Scalars:
    """Construction and all methods are collective.

    Attributes:
        names: The scalars', in the case's order.
        own: Those of them that are not a model of turbulence's.
        fields: Their fields in the terms.
        conditions: Each one's boundary conditions.
        inflows: What enters where each has no given value.
        facets: This rank's of the whole boundary; ``exterior`` has their points.
        levels: A usual value of each, as a column.
        free: Whether each owned value is unknown.
        ties: Each one's, if there are solids.
        faces: Those that their terms name.
        bounds: Those that each must keep.
        ranges: The same by their fields' names, as a ``Site`` takes them.
        stabilised: Whether they are made to keep those.
        eddies: Those of a turbulence model, which mix the scalars.
        linear: Whether no coefficient or source depends on a scalar.
    """

    def __init__(
        self,
        case: Case,
        domain: Domain,
        system: StokesSystem,
        data: Conditions,
        eddies: Eddies | None = None,
    ) -> None:
        self.eddies = eddies
        self.system, self._comm, owned = system, system.comm, system.n_u // system.dim
        self.names, self.conditions = list(case.scalars), list(data.scalars.values())
        self.own = case.own_scalars
        self._distance = data.distance.at(system.points) if data.distance else None
        self._given = list(case.scalars.values())
        self.fields = [scalar_field(k) for k in range(len(self.names))]
        self.levels = np.array([[each.level] for each in self.conditions])
        self.free = np.array([~each.fixed[:owned] for each in self.conditions])
        if data.axis and case.wavenumber:  # What varies around the axis is zero on it.
            self.free[:, data.axis.owned] = False
        self.ties = [each.ties for each in self.conditions if each.ties]
        self._at_levels = {
            f.name: e.level for f, e in zip(self.fields, self.conditions, strict=True)
        }
        self.facets = data.assignment.exterior
        self.exterior = data.face_of(self.facets)
        self.inflows = [Inflow(case, name, data, self.exterior) for name in self.names]
        recipes, capacities = {}, {}
        for k, each in enumerate(case.scalars.values()):
            (name,) = conductivity_key(self.fields[k])
            recipes[name] = Recipe(each.conductivity, "zero or positive")
            recipes |= (
                {f"source {k}": Recipe(each.source, "finite", 0.0, gain_of=self.fields[k].name)}
                if each.source
                else {}
            )
            if each.capacity:
                capacities[f"capacity {k}"] = Recipe(each.capacity, "positive")
        self.ranges: dict[str, Reals] = {}
        self._site = Site(
            system, domain, system.points, recipes | capacities, self.names, self.ranges
        )
        self._domain, self._capacities = domain, capacities
        self._outer_site = self.capacities_on(self.exterior)
        self._means: dict[str, tuple[Reals, Vector]] = {}
        self.linear = not self._site.arguments
        self.bounds = Bounds(case, system, self._site, self.ranges, self.conditions, self.inflows)
        self.stabilised, self._turning = case.stabilisation != "none", bool(case.rotation)
        self._exchanges = {
            (k, j): exchange
            for k, conditions in enumerate(self.conditions)
            for j, (_, exchange) in enumerate(conditions.exchanges)
        }
        self.faces: dict[str, Face] = {f"{at}": each.face for at, each in self._exchanges.items()}
        self.faces |= {f"inflow {k}": e.face for k, e in enumerate(self.inflows) if e.exists}
        if case.force and case.buoyant:
            self._key, self._usual = case.force.key, data.levels
            with together(self._comm):
                self._force = case.force.at(data.positions[:owned], system.dim, False)
            self._in_force = [k for k, n in enumerate(self.names) if n in case.force.variables]

    def notices(self, thin_walls: Mapping[str, Indices]) -> list[str]:
        """Return what the user should know of the case's scalars, given its thin walls' facets."""
        found = []
        for scalar, conditions, inflow in zip(
            self._given, self.conditions, self.inflows, strict=True
        ):
            found += [*scalar.notices, *conditions.thin_wall_notices(thin_walls)]
            found += [*conditions.notices, *inflow.notices]
        return found

    def initial(self, steady: bool) -> Reals:
        """Return the case's initial values. Without any, a steady flow starts from the levels."""
        with together(self._comm):
            rows = [each.initial(steady * each.level) for each in self.conditions]
        return np.array([row[: self.free.shape[1]] for row in rows])

    def impose(self, t: float, values: Reals) -> None:
        """Write the given boundary values into an array, and ready the laws for that time."""
        for ties, row in zip(self.ties, values, strict=False):
            row[:] = ties.mean(row)
        with together(self._comm):
            for conditions, row in zip(self.conditions, values, strict=True):
                conditions.impose(t, row)
        if self.bounds.in_laws:
            self.bounds.follow(t, values)

    def shown(self, values: Reals) -> Reals:
        """Return values from between the nodes or the steps, cut off at the bounds like those."""
        return self.bounds.clip(values) if self.stabilised else values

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
        laws, eddies = self._site.laws, self.eddies.law if self.eddies else None
        terms: list[Term] = []
        for k, field in enumerate(self.fields):
            conductivity, capacity = laws[conductivity_key(field)[0]], laws.get(f"capacity {k}")
            source, damped = laws.get(f"source {k}"), self.stabilised
            if k == len(self.own):
                conductivity = Diffusivity("diffusivity", (field.name,), field=field)
                source, damped, eddies = Source("source", field=field), False, None
            terms.append(
                ScalarTransport(
                    field,
                    conductivity,
                    capacity,
                    source,
                    in_time,
                    damped,
                    self._turning,
                    eddies,
                )
            )
            if self.inflows[k].exists:
                held, entering = (Law(*key) for key in inflow_keys(k))
                terms.append(ScalarBackflow(field, f"inflow {k}", held, entering, self._turning))
            terms += [Contact(field)] if self.conditions[k].contacts else []
        for at, each in self._exchanges.items():
            supply, transfer = (Law(*key) for key in exchange_keys(*at))
            given = transfer if each.condition.transfer else None
            terms.append(ScalarExchange(self.fields[at[0]], f"{at}", supply, given))
        return terms

    def read(
        self, t: float, u: Vector, values: Reals, sizes: Callable[[str], float]
    ) -> tuple[Reading, dict[Any, Any]]:
        """Return their laws at a state, and their other data."""
        system, more = self.system, dict[Any, Any]({TIME: t, WALL_DISTANCE: self._distance})
        arguments = self._site.scalars_at_points(values)
        opened = [(k, each) for k, each in enumerate(self.inflows) if each.exists]
        velocity = with_ghosts(system.V, u, system.dim) if opened else u
        with together(self._comm):
            reading = self._site.read(t, arguments, sizes)
            for at, each in self._exchanges.items():
                more |= dict(zip(exchange_keys(*at), each.at(t), strict=True))
            for k, inflow in opened:
                rows, entering = np.searchsorted(self.facets, inflow.facets), inflow.values(t)
                brought = np.full(self.exterior.weights.shape, self.levels[k, 0])
                brought[rows] = entering
                capacity = self.outer_capacity(k, t, {self.fields[k].name: brought})[rows]
                found = capacity * inflow.is_open(velocity)[:, None], entering
                more |= dict(zip(inflow_keys(k), found, strict=True))
            for field, conditions in zip(self.fields, self.conditions, strict=True):
                if conditions.contacts:
                    more[conductance_key(field)] = conditions.contacts.at(
                        t, reading[conductivity_key(field)], system.sizes.volumes
                    )
        for k, field in enumerate(self.fields):
            name = f"capacity {k}"
            given = name in self._site.laws
            more[capacity_key(field)] = self._at_nodes(name, reading[name,]) if given else 1.0
        return reading, more

    def capacity(self, k: int, t: float) -> Reals | float:
        """Return a scalar's at the cells' points, for the levels. No communication."""
        given = self._given[k].capacity
        return self._site.given(f"capacity {k}", t, self._at_levels) if given else 1.0

    def outer_capacity(
        self, k: int, t: float, known: Mapping[str, Reals] | None = None, site: Site | None = None
    ) -> Reals:
        """Return it at the points of ``exterior``, given some fields there. No communication.

        Args:
            site: From ``capacities_on``, for another face.
        """
        site = site or self._outer_site
        if self._given[k].capacity:
            return site.given(f"capacity {k}", t, {**self._at_levels, **(known or {})})
        return np.ones(site.where.weights.shape)

    def capacities_on(self, face: Face) -> Site:
        """Return their laws on any face."""
        return Site(self.system, self._domain, face, self._capacities, self.names, self.ranges)

    def outer_content(self, k: int, data: Data, site: Site | None = None) -> tuple[Reals, Reals]:
        """Return what a unit of volume holds of a scalar at those points, and the capacity there.

        That is the capacity's integral over the scalar, as for an enthalpy. Up to the scalar's
        level, the capacity counts as constant.
        """
        t, own, level, V = data[TIME], self.fields[k].name, self.levels[k, 0], self.system.V
        site = site or self._outer_site
        law = site.laws.get(f"capacity {k}")
        arguments = law.arguments if law else ()
        known = {
            n: site.where.values(with_ghosts(V, data[n])[:, 0]) for n in sorted({own, *arguments})
        }
        with together(self._comm) if arguments else nullcontext():
            capacity = self.outer_capacity(k, t, known, site)
            if own not in arguments:
                return capacity * known[own], capacity
            rise, (places, weights) = known[own] - level, np.polynomial.legendre.leggauss(_GAUSS)
            first, *others = (
                self.outer_capacity(k, t, known | {own: level + rise * (1 + place) / 2}, site)
                for place in (-1, *places)
            )
            return first * level + rise * np.tensordot(weights / 2, others, 1), capacity

    def source(self, k: int, data: Data) -> Reals | float:
        """Return its source at the cells' points."""
        return self.coefficient(f"source {k}", data, 0.0)

    def coefficient(self, name: str, data: Data, default: float) -> Reals | float:
        """Return any of their laws there, if the case gives it."""
        return data[name,] if name in self._site.laws else default

    def eddy_conductivity(self, k: int, face: Face, data: Data) -> Reals | float:
        """Return what a turbulence model adds to its conductivity, at a face's points."""
        if not self.eddies:
            return 0.0
        capacity = self.coefficient(f"capacity {k}", data, 1.0)
        if isinstance(capacity, np.ndarray):
            capacity = capacity[:, face.cells].mean(axis=0)[:, None]
        return np.asarray(capacity * self.eddies.at(face, data) / (data[RHO] * data[PRANDTL]))

    def reaction_pace(self, data: Data) -> float:
        """Return the greatest rate at which a source changes a scalar by its range."""
        values = np.array([data[field.name] for field in self.fields])
        widths = np.diff(self.bounds.ends)[:, 0]
        sizes = np.where(np.isfinite(widths) & (widths > 0), widths, self.spans(values)[1])
        rates = [self.source(k, data) / self.capacity(k, data[TIME]) for k in range(len(values))]
        paces = [
            np.abs(r).max(initial=0) / (size or 1) for r, size in zip(rates, sizes, strict=True)
        ]
        return largest(self._comm, max(paces))

    def mean_diffusivities(self, data: Data) -> Vector:
        """Return each scalar's mean conductivity over its mean capacity."""
        conductivities, capacities = self.integrals(data[TIME])
        return np.asarray(conductivities / capacities)

    def row_scales(
        self, data: Data, u: Vector, values: Reals, rate: float
    ) -> list[tuple[Vector, float]]:
        """Return about the diagonal of each one's matrix, and the size of its weighted right side.

        Args:
            rate: That of the time step, or at which the flow crosses the domain.
        """
        system, found = self.system, []
        wholes = zip(self.fields, self.spans(values)[0], *self.integrals(data[TIME]), strict=True)
        for k, (field, span, conductivity, capacity) in enumerate(wholes):
            pace = rate + conductivity / capacity / system.length**2 or 1.0
            key, c = conductivity_key(field), data[capacity_key(field)]
            diffusivity = self._at_nodes(*key, data[key]) / c
            diffusivity += np.abs(values[-1]) if self._distance is not None else 0
            diagonal = c * system.sizes.scalar_diagonal(u, pace, diffusivity)
            if conductance := data.get(conductance_key(field)):
                diagonal += conductance.diagonal()
            diagonal = self.ties[k].mean(diagonal) if self.ties else diagonal
            found.append((diagonal, span * math.sqrt(pace * capacity)))
        return found

    def integrals(self, t: float) -> Reals:
        """Return those of the conductivities, and of the capacities."""
        weights, sums = self.system.points.weights, []
        for k, field in enumerate(self.fields):
            conductivity = self._site.given(*conductivity_key(field), t, self._at_levels)
            laws = conductivity, self.capacity(k, t)
            sums.append([(weights * each).sum() for each in laws])
        return total(self._comm, sums).T

    def _at_nodes(self, name: str, law: Reals) -> Vector:
        """Return a law's mean around each owned node."""
        system = self.system
        if name not in self._means or self._means[name][0] is not law:
            self._means[name] = law, system.sizes.means(system.V, system.points.means(law))[:, 0]
        return self._means[name][1]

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
