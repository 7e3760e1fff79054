"""A viscosity that varies, and a porous medium's drag, as fields of the system's coefficients."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from mesh_gen import Domain
from stokes_gen._common.ranks import largest, together, total
from stokes_gen._flow.case.formula import SHEAR_RATE
from stokes_gen._flow.case.model import Case
from stokes_gen._flow.physics.regions import OutOfRangeError, Spread
from stokes_gen._operator.coefficients import Fields, typical
from stokes_gen._operator.faces import Face
from stokes_gen._operator.points import Points
from stokes_gen._operator.spaces import Reals
from stokes_gen._operator.system import StokesSystem

_LEAST_SHARE, _LEAST_STRAIN = 1e-4, 1e-6
"""A law sees a shear rate of at least this share of its root mean square over the fluid, and at
least the rate that gives this strain over the whole run. A power law has no value at zero."""

_CONTRAST = 1e20
"""No solver can resolve a greater ratio of viscosities."""


@dataclass(frozen=True)
class Reading:
    """The material at some points.

    Attributes:
        known: The scalars and the shear rate, by their names in formulas.
        gradient: ∂uᵢ/∂xⱼ as [i, j], or None where nothing needs it.
        drag: μ over the permeability, or None.
    """

    known: dict[str, Reals]
    gradient: Reals | None
    viscosity: Reals
    drag: Reals | None

    @property
    def strain(self) -> Reals:
        """ε(u)."""
        assert self.gradient is not None
        return (self.gradient + self.gradient.swapaxes(0, 1)) / 2


class Site:
    """The material's formulas at the cells' points or at a face's. Construction is collective."""

    def __init__(self, case: Case, domain: Domain, where: Points | Face) -> None:
        self.where, self._mu = where, case.mu
        self._viscosity = Spread(case.viscosity, domain, where) if case.viscosity else None
        self._permeability = None
        if case.permeability and isinstance(where, Points):
            self._permeability = Spread(case.permeability, domain, where, math.inf)

    def evaluate(
        self, t: float, known: Mapping[str, Reals], check: bool = False
    ) -> tuple[Reals, Reals | None]:
        """Return the viscosity and the drag. A failed check is raised on this rank alone."""
        mu = np.full(self.where.weights.shape, self._mu)
        if self._viscosity:
            mu = self._viscosity(t, known)
            if check:
                self._viscosity.check(mu, (mu > 0) & np.isfinite(mu), "positive", t, known)
        if not self._permeability:
            return mu, None
        permeability = self._permeability(t, known)
        with np.errstate(all="ignore"):
            drag = mu / permeability
        if check:
            valid = (permeability > 0) & np.isfinite(drag)
            self._permeability.check(permeability, valid, "positive", t, known)
        return mu, drag


class Material:
    """Gives the system its fields. Construction and all methods are collective.

    Attributes:
        thinning: Whether the viscosity depends on the shear rate.
        scalars: The names of the scalars that the viscosity or the drag depends on.
        cells: The cells' site.
        outlet: That of the system's outflow face, or None.
        readings: What the latest ``update`` has found at each of the two.
        t: Its time.
        velocity: Its velocity, a row over the local nodes for each component.
    """

    def __init__(self, case: Case, domain: Domain, system: StokesSystem) -> None:
        self._case, self._domain, self._system = case, domain, system
        variables = {name for each in case.material for name in each.variables}
        self.thinning, self._changeable = SHEAR_RATE in variables, case.changeable
        self.scalars = [name for name in case.scalars if name in variables]
        self.cells = self.site(system.points)
        self.outlet = self.site(system.outflow) if system.outflow else None
        self.readings: dict[Site, Reading] = {}
        self._least = _LEAST_STRAIN / case.time.end if case.time else 0.0

    def site(self, where: Points | Face) -> Site:
        """Return a site that ``read`` can take."""
        return Site(self._case, self._domain, where)

    def update(
        self, t: float, velocity: Reals, scalars: Mapping[str, Reals], uniform: bool = False
    ) -> None:
        """Set the system's coefficients for a state at the local nodes.

        Args:
            uniform: Takes the shear rate's mean everywhere, for a velocity that is no flow yet.

        Raises:
            OutOfRangeError: If the viscosity or the permeability is not positive somewhere.
        """
        if self.readings and not self._changeable:
            return
        system, self.t, self.velocity, self._scalars = self._system, t, velocity, scalars
        gradient, self._uniform, mean = self._gradient(self.cells), uniform, 0.0
        if self.thinning:
            weights = system.points.weights
            squares = total(system.comm, np.vdot(weights, _squared_rate(gradient)))[0]
            mean = math.sqrt(squares / system.volume)
        self._floor = max(mean * (1 if uniform else _LEAST_SHARE), self._least)
        try:
            found = self._read(self.cells, gradient)
        except OutOfRangeError:
            if self._floor or not self.thinning:
                raise
            self._floor = 1.0  # Nothing moves yet, so any rate will do for a start.
            found = self._read(self.cells, gradient)
        self.readings = {self.cells: found}
        mu = typical(found.viscosity, system.comm)
        fields = Fields(found.viscosity / mu, found.drag)
        if (spread := largest(system.comm, fields.viscosity.max(initial=0))) > _CONTRAST**0.5:
            raise OutOfRangeError(
                f"{self._case.source}: mu: ranges from {mu / spread:.3g} to {mu * spread:.3g}, but "
                f"may vary only by a factor of {_CONTRAST:g}. Limit it with min and max."
            )
        if self.outlet:
            self.readings[self.outlet] = self.read(self.outlet)
            fields = Fields(fields.viscosity, found.drag, self.readings[self.outlet].viscosity / mu)
        system.update(system.coefficients.with_fields(mu, fields))

    def read(self, site: Site) -> Reading:
        """Return the material at a site, in the state of the latest ``update``."""
        return self._read(site, self._gradient(site))

    def _gradient(self, site: Site) -> Reals | None:
        if not (self.thinning or self.scalars):
            return None
        return np.array([site.where.gradients(component) for component in self.velocity])

    def _read(self, site: Site, gradient: Reals | None) -> Reading:
        known = {name: site.where.values(self._scalars[name]) for name in self.scalars}
        if self.thinning:
            known[SHEAR_RATE] = np.sqrt(
                _squared_rate(gradient) * (not self._uniform) + self._floor**2
            )
        with together(self._system.comm):
            return Reading(known, gradient, *site.evaluate(self.t, known, check=True))


def _squared_rate(gradient: Reals | None) -> Reals:
    """Return 2 ε:ε."""
    assert gradient is not None
    return np.asarray(np.einsum("ij...,ij...->...", gradient + gradient.swapaxes(0, 1), gradient))
