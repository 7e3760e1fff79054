"""A viscosity that varies, a porous medium's drag, and the fields of further terms, at a state."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from mesh_gen import Domain
from stokes_gen._common.ranks import largest, together, total
from stokes_gen._flow.case.formula import SHEAR_RATE
from stokes_gen._flow.case.model import Case
from stokes_gen._flow.physics.laws import Reading, Recipe, Site
from stokes_gen._nonlinear.problem import OutOfRangeError
from stokes_gen._operator.coefficients import Coefficients, Fields, typical
from stokes_gen._operator.faces import Face
from stokes_gen._operator.forms.point import SHEAR, scalar_field
from stokes_gen._operator.gradients import velocity_gradient
from stokes_gen._operator.points import Points
from stokes_gen._operator.spaces import Reals, Vector, with_ghosts
from stokes_gen._operator.system import StokesSystem
from stokes_gen._operator.terms.drag import DRAG
from stokes_gen._operator.terms.pores import PoreLaw
from stokes_gen._operator.terms.viscous import VISCOSITY

ON_FACE = "viscosity on a face"

_RESISTIVITY = {Points: "resistivity", Face: "resistivity on a face"}
"""By the kind of site, the name of 1/K."""

_PERMEABLE = "positive, or infinite"

_LEAST_SHARE, _LEAST_STRAIN = 1e-4, 1e-6
"""A law sees a shear rate of at least this share of its root mean square over the fluid, and at
least the rate that gives this strain over the whole run. A power law has no value at zero."""

_RIGID = 1e-10
"""Below this share of its speed over its size, a flow's shear is the rounding of a rigid motion."""

_OTHER_STARTS = [4.0**-k for k in range(16)] + [4.0**k for k in range(1, 8)]
"""Multiples of a first shear rate to try. Boundary values beside fluid at rest give too much."""

_CONTRAST = 1e20
"""No solver can resolve a greater ratio of viscosities."""


@dataclass(frozen=True, eq=False)
class MaterialState:
    """The material at one state.

    Attributes:
        cells: Its laws at the cells' points.
        outflow: The viscosity on the system's outflow face, if that varies.
        strains: 2ε at the points of each of those two, if a law depends on the shear rate. With a
            permeability, a further row holds √(2/K) u, the strain in the pores.
        coefficients: The Stokes operator's, for a steady flow.
        on_face: Returns the viscosity's law at a site from ``Material.site``. Collective.
    """

    cells: Reading
    outflow: Reading | None
    strains: tuple[Reals | None, Reals | None]
    coefficients: Coefficients
    on_face: Callable[[Site], Reading]


class Material:
    """Construction and all methods are collective.

    Args:
        ranges: The scalars' bounds, at which the laws stop unless the case has no stabilisation.
        at_walls: The cells' factors on the permeability; see ``boundaries.porous``.

    Attributes:
        cells: The laws at the cells' points.
        outflow: The viscosity on the system's outflow face, if that varies.
        thinning: Whether the viscosity depends on the shear rate.
    """

    def __init__(
        self,
        case: Case,
        domain: Domain,
        system: StokesSystem,
        ranges: Mapping[str, Reals] | None = None,
        at_walls: Reals | None = None,
    ) -> None:
        self._case, self._domain, self._system = case, domain, system
        self._ranges = None if case.stabilisation == "none" else ranges
        recipes = {VISCOSITY: Recipe(case.viscosity, "positive")} if case.viscosity else {}
        if case.permeability:
            over = VISCOSITY if case.viscosity else case.mu
            recipes[DRAG] = Recipe(case.permeability, _PERMEABLE, math.inf, over, factors=at_walls)
        recipes |= {key: Recipe(each, "finite", 0.0) for key, each in case.extensions.items()}
        self.cells = self._site(system.points, recipes)
        self.outflow = self.site(system.outflow) if system.outflow else None
        self.thinning = VISCOSITY in recipes and SHEAR in self.cells.laws[VISCOSITY].arguments
        self._least = _LEAST_STRAIN / case.time.end if case.time else 0.0
        self._lasting: MaterialState | None = None

    def site(self, face: Face) -> Site | None:
        """Return the viscosity's law on a face, or None if it is one number."""
        if not (viscosity := self._case.viscosity):
            return None
        return self._site(face, {ON_FACE: Recipe(viscosity, "positive")})

    def _site(self, where: Points | Face, recipes: dict[str, Recipe]) -> Site:
        """Return some laws, of which those of the shear rate also see that in any pores."""
        case, name = self._case, _RESISTIVITY[type(where)]
        sheared = any(SHEAR_RATE in each.given.variables for each in recipes.values())
        if sheared and case.permeability:
            recipes = {name: Recipe(case.permeability, _PERMEABLE, math.inf, 1.0), **recipes}
        site = Site(self._system, self._domain, where, recipes, list(case.scalars), self._ranges)
        for key, law in site.laws.items():
            if name in site.laws and SHEAR in law.arguments:
                site.laws[key] = PoreLaw(**vars(law), resistivity=site.laws[name])
        return site

    def read(
        self,
        t: float,
        u: Vector,
        scalars: Reals,
        sizes: Callable[[str], float] | None = None,
        uniform_shear: bool = False,
    ) -> MaterialState:
        """Return the material at a state; see ``Site.read`` and ``Parameters``.

        Raises:
            OutOfRangeError: If a law has no usable value somewhere.
        """
        if self._lasting:
            return self._lasting
        system, needed = self._system, self.cells.arguments
        velocity = with_ghosts(system.V, u, system.dim).T if SHEAR in needed else None
        fields = (scalar_field(k).name for k in range(len(scalars)))
        nodal = {
            name: with_ghosts(system.V, row)[:, 0]
            for name, row in zip(fields, scalars, strict=True)
            if name in needed
        }

        def strain_at(site: Site | None) -> Reals | None:
            if velocity is None or site is None:
                return None
            gradient = velocity_gradient(site.where, velocity)
            strain = gradient + gradient.swapaxes(0, 1)
            if (name := _RESISTIVITY[type(site.where)]) not in site.laws:
                return strain
            with together(system.comm):
                root = np.sqrt(2 * site.evaluate(name, t, scalars_at(site), check=True))
            pores = [root * site.where.values(np.ascontiguousarray(c)) for c in velocity]
            pores += [0 * root] * (len(strain) - len(pores))
            return np.concatenate([strain, [pores]])

        def scalars_at(site: Site) -> dict[str, Reals]:
            return {name: site.where.values(each) for name, each in nodal.items()}

        def read(site: Site, strain: Reals | None) -> Reading:
            arguments = scalars_at(site)
            if strain is not None:
                arguments[SHEAR] = _shear(strain) * (not uniform_shear) + floor**2
            with together(system.comm):
                reading = site.read(t, arguments, sizes)
            reading.uniform_shear = uniform_shear
            return reading

        strains, mean = (strain_at(self.cells), strain_at(self.outflow)), 0.0
        if strains[0] is not None:
            shear = _shear(strains[0][: strains[0].shape[1]])  # That in pores may be far higher.
            squares = total(system.comm, np.vdot(system.points.weights, shear))[0]
            mean = math.sqrt(squares / system.volume)
            mean *= mean > _RIGID * system.speed(u) / system.length
        floor = max(mean * (1 if uniform_shear else _LEAST_SHARE), self._least)
        floors = [floor]
        if velocity is not None and (uniform_shear or not floor):
            # This is no flow yet, so any rate within the law's range will do for a start.
            floors += [(floor or 1.0) * factor for factor in _OTHER_STARTS]
        failures = []
        for floor in floors:  # noqa: B007  ``read`` uses it.
            try:
                cells = read(self.cells, strains[0])
                break
            except OutOfRangeError as error:
                failures.append(error)
        else:
            raise failures[0]
        outflow = read(self.outflow, strains[1]) if self.outflow else None
        state = MaterialState(
            cells,
            outflow,
            strains,
            self._coefficients(cells, outflow),
            lambda site: read(site, strain_at(site)),
        )
        self._lasting = None if self._case.changeable else state
        return state

    def _coefficients(self, cells: Reading, outflow: Reading | None) -> Coefficients:
        case, comm = self._case, self._system.comm
        if not case.material:
            return Coefficients(case.mu)
        shape = self._system.points.weights.shape
        viscosity = cells[VISCOSITY,] if case.viscosity else np.full(shape, case.mu)
        mu = typical(viscosity, comm)
        drag = cells[DRAG,] if case.permeability else None
        fields = Fields(viscosity / mu, drag, outflow[ON_FACE,] / mu if outflow else 1.0)
        if (spread := largest(comm, fields.viscosity.max(initial=0))) > _CONTRAST**0.5:
            raise OutOfRangeError(
                f"{case.source}: mu: ranges from {mu / spread:.3g} to {mu * spread:.3g}, but "
                f"may vary only by a factor of {_CONTRAST:g}. Limit it with min and max."
            )
        return Coefficients(mu, fields=fields)


def _shear(strain: Reals) -> Reals:
    """Return the squared shear rate, given 2ε."""
    return np.asarray(np.einsum("ij...,ij...->...", strain, strain) / 2)
