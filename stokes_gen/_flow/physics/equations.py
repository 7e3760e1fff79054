"""The equations of a flow as terms: ρ(∂u/∂t + u·∇u) − div σ = f, div u = 0, and the scalars'."""

import importlib
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from dolfinx import fem

from mesh_gen import Domain
from stokes_gen._flow import extensions
from stokes_gen._flow.boundaries.conditions import Conditions
from stokes_gen._flow.case.model import Case
from stokes_gen._flow.physics.ambient import ambient_force
from stokes_gen._flow.physics.eddies import eddies_of
from stokes_gen._flow.physics.feeding import Feeding
from stokes_gen._flow.physics.frame import Frame
from stokes_gen._flow.physics.material import ON_FACE, Material, MaterialState
from stokes_gen._flow.physics.motion import motion_notices
from stokes_gen._flow.physics.penalty import EddyPenalty, Penalty
from stokes_gen._flow.physics.scalars import Scalars
from stokes_gen._flow.physics.state import NOTHING, Parameters, State
from stokes_gen._flow.physics.stratification import hydrostatic_of
from stokes_gen._flow.physics.summed import Summed
from stokes_gen._operator.coefficients import Coefficients
from stokes_gen._operator.faces import Face
from stokes_gen._operator.forms.point import VELOCITY, Law
from stokes_gen._operator.forms.term import Term
from stokes_gen._operator.oseen import OseenOperator
from stokes_gen._operator.points import Points
from stokes_gen._operator.spaces import Reals, Vector, node_positions
from stokes_gen._operator.system import StokesSystem
from stokes_gen._operator.terms.backflow import Backflow, Openings
from stokes_gen._operator.terms.body_force import BodyForce
from stokes_gen._operator.terms.convection import CONVECTING, Convection
from stokes_gen._operator.terms.divergence import Divergence
from stokes_gen._operator.terms.drag import DRAG, Drag
from stokes_gen._operator.terms.eddy import EddyOutflow, EddyStress, Effective
from stokes_gen._operator.terms.feeding import BackPressure, InflowDiffusion
from stokes_gen._operator.terms.frame import Centrifugal, relative_nodes
from stokes_gen._operator.terms.grad_div import GradDiv
from stokes_gen._operator.terms.mass import Inertia
from stokes_gen._operator.terms.outflow import OUTFLOW, Outflow
from stokes_gen._operator.terms.streamline import Streamline
from stokes_gen._operator.terms.viscous import VISCOSITY, Viscous

_RESOLVED = 50
"""The cell Reynolds number at which a mesh begins to count as coarse; at twice this, fully."""

_NO_GRAD_DIV = (
    "this method cannot take the grad-div term that stretched cells need, so the shear in a "
    "boundary layer may be wrong. Use method=fast"
)


class Equations:
    """A case's terms on a mesh, and all that gives them their data. All methods are collective.

    Args:
        V: The velocity space.
        Q: The pressure space.
        data: The boundary conditions and loads.
        coupled: False for a splitting scheme, which cannot solve with any further term.
        operator: That of the same case with other parameters, to be shared along with its system.

    Attributes:
        system: The spaces, the constraints and the Stokes operator. Its coefficients are those of
            the latest Jacobian, and no residual reads them.
        operator: That Jacobian's block for velocity and pressure.
        faces: Those that the terms name.
        convective: False for the Stokes equations.
        buoyant: Whether the scalars enter the force.
        material: What gives the coefficients, unless all are numbers.
        eddies: What gives the eddy viscosity, if there is a turbulence model.
        summed: What gives the data that depend on the whole velocity.
        feeding: That of the open boundaries, if there are any.
        penalised: Whether any cells get the grad-div term.
        hydrostatic: What takes a stratified fluid's weight out, if anything does.
        frame: The turning frame, if there is one.
        notices: What the user should know.
        scalars: Their equations, if there are any.
        near_steady_until: Up to this time the convection keeps the form that a steady flow has.
    """

    near_steady_until = -np.inf

    def __init__(
        self,
        V: fem.FunctionSpace,
        Q: fem.FunctionSpace,
        data: Conditions,
        case: Case,
        domain: Domain,
        coupled: bool = True,
        operator: OseenOperator | None = None,
    ) -> None:
        self.data, self.case, self.rho, self.buoyant = data, case, case.rho, case.buoyant
        self.convective = case.equations == "navier_stokes"
        if operator:
            self.operator, system = operator, operator.system
            if not case.material:
                system.update(Coefficients(case.mu))
        else:
            system = StokesSystem(
                V,
                Q,
                data.bcs,
                Coefficients(case.mu),
                stress=data.stress,
                outflow=data.outflow,
                slip=data.slip,
                pieces=data.pieces,
            )
        self.system: StokesSystem = system
        self.sizes = system.sizes
        opened = self.convective and data.open_faces
        self._openings = data.kept("openings", lambda: Openings(V, opened)) if opened else None
        self._stabilised, self.notices = case.stabilisation != "none" and coupled, list[str]()
        self.frame = Frame(case.rotation, domain, system, data) if case.rotation else None
        self.notices += motion_notices(data, self.frame)
        self.feeding: Feeding | None = None
        self.penalised = False
        self.summed = self._summed(coupled)
        self.hydrostatic = (
            hydrostatic_of(case, data, system) if case.stabilisation != "none" else None
        )
        self._g: Vector | None = None
        self._terms: dict[tuple[bool, ...], tuple[Term, ...]] = {}
        self.eddies = eddies_of(case, system)
        self.scalars = Scalars(case, domain, system, data, self.eddies) if case.scalars else None
        if self.scalars and case.force and case.buoyant:
            parts = case.force, data, self.scalars, self.initial_scalars()
            self.notices += data.loads.notices(lambda label: ambient_force(label, *parts))
        at_walls = data.porous.factors if data.porous else None
        ranges = self.scalars.ranges if self.scalars else None
        self.material = Material(case, domain, system, ranges, at_walls) if case.laws else None
        self.faces = {OUTFLOW: data.outflow} if data.outflow else {}
        self.faces |= self.scalars.faces if self.scalars else {}
        if self.material:
            u, scalars = data.initial(), self.initial_scalars()
            known = any(each.moves for each in case.laws) and not self.material.cells.arguments
            for t in [*data.trial_times[1:] * known, 0.0]:  # Refuse now what would end the run.
                first = self.material.read(t, u, scalars, uniform_shear=True)
            system.update(first.coefficients)

    def _summed(self, coupled: bool) -> list[Summed]:
        found, mu = list[Summed](), 0.0 if self.case.viscosity else self.case.mu
        if self._openings:
            found.append(feeding := Feeding(self.system, self.data, self._openings, mu))
            self.feeding = feeding
        if self.convective and self.case.stabilisation != "none":
            penalty = (EddyPenalty if self.case.large_eddies else Penalty)(self.system, mu)
            self.penalised = penalty.needed and coupled
            found += [penalty] * self.penalised
            self.notices += [_NO_GRAD_DIV] * (penalty.needed and not coupled)
        return found

    @cached_property
    def operator(self) -> OseenOperator:
        return OseenOperator(self.system, self.faces)

    def flow_terms(self, parameters: Parameters) -> tuple[Term, ...]:
        """Return the terms of the momentum and the continuity equation."""
        form = parameters.rate > 0, parameters.convecting is not None, parameters.skew > 0
        if form not in self._terms:
            self._terms[form] = self._flow_terms(*form)
        return self._terms[form]

    def _flow_terms(self, in_time: bool, explicit: bool, skew: bool) -> tuple[Term, ...]:
        case, laws = self.case, self.material.cells.laws if self.material else {}
        mu = laws.get(VISCOSITY, Law(VISCOSITY, uniform=True))
        terms: list[Term] = [Inertia(in_time), Viscous(mu, self.system.symmetric_stress)]
        terms += [Divergence(), *[BodyForce()] * (self.data.loads.has_force or self.buoyant)]
        terms += [Drag(laws[DRAG], bool(self.frame))] if DRAG in laws else []
        terms += [_extension(key)(laws[key]) for key in case.extensions]
        velocity = CONVECTING if explicit else VELOCITY
        effective, eddy = mu, self.eddies.law if self.eddies else None
        if eddy:
            terms.append(EddyStress(eddy, at_points=bool(laws)))
            effective = Effective(molecular=mu, eddy=eddy)
        if self.convective:
            terms.append(convection := Convection(velocity, velocity, skew, bool(self.frame)))
            terms += [Centrifugal()] * bool(self.frame and self.frame.curves_pressure)
            if case.streamline:
                terms.append(Streamline(tuple(terms), convection, effective, laws.get(DRAG)))
            terms += [GradDiv()] * self.penalised
            if self._openings and self._stabilised:
                terms.append(InflowDiffusion(convection, effective))
        if self.data.outflow:
            site = self.material.outflow if self.material else None
            terms.append(Outflow(site.laws[ON_FACE] if site else mu))
            terms += [EddyOutflow(eddy)] if eddy else []
        return (
            *terms,
            *([Backflow(self._openings, velocity), BackPressure()] if self._openings else []),
        )

    def parameters(self, t: float = 0.0, **others: Any) -> Parameters:
        """Return those at a time; by default a steady flow's."""
        circuits = self.data.circuits
        others.setdefault("outlets", circuits.steady_law() if circuits else None)
        return Parameters(t, self.data.loads.at(t), **others)

    def initial_scalars(self, stored: Mapping[str, Vector] | None = None, t: float = 0.0) -> Reals:
        """Return the case's values, or those that are stored by name, with the boundary's of t."""
        if not self.scalars:
            return NOTHING
        values = self.scalars.initial(self.case.time is None)
        for name, row in zip(self.scalars.names, values, strict=True):
            row[:] = (stored or {}).get(name, row)
        self.scalars.impose(t, values)
        return values

    def boundary_values(self, t: float) -> Vector:
        """Return the given velocities at time t, as a vector of the system. Do not change it."""
        if self.data.moving or self._g is None:
            self.data.update(t)
            self._g = np.pad(self.system.constraints.values(self.data.bcs), (0, self.system.n_p))
        return self._g

    def material_of(self, state: State) -> MaterialState | None:
        """Return the material in a state, unless all coefficients are numbers."""
        u = state.x[: self.system.n_u]
        return self.material.read(state.t, u, state.scalars) if self.material else None

    def coefficients_of(self, state: State) -> Coefficients:
        """Return the viscosity and the drag in a state."""
        material = self.material_of(state)
        return material.coefficients if material else Coefficients(self.case.mu)

    def eddy_viscosity(self, state: State, where: Points | Face) -> Reals:
        """Return a turbulence model's μₜ in a state, at the cells' points or at a face's."""
        assert self.eddies
        return self.eddies.at(where, self.eddies.data(state.x[: self.system.n_u], state.scalars))

    def reference(self, t: float, circuits: Reals) -> Vector:
        """Return the numbers of the reference pressure, given the values of any circuits."""
        reference, outlets = self.data.loads.at(t).reference, self.data.circuits
        return outlets.reference(reference, circuits) if outlets else reference

    def reference_pressure(self, reference: Vector) -> Vector:
        """Return what the owned pressures of a state lack, given its ``reference``."""
        system = self.system
        if not reference.any():
            return np.zeros(system.n_p)
        pressure = self._reference_basis @ reference
        if system.enclosed:
            pressure -= system.mean(pressure)
        return pressure

    @cached_property
    def _reference_basis(self) -> Vector:
        return self.data.loads.basis(node_positions(self.system.Q)[: self.system.n_p])

    def least_viscosity(self) -> float:
        """Return the least μ of the latest Jacobian, from which the next step is planned."""
        return self.system.coefficients.least_viscosity(self.system.comm)

    def relative(self, u: Vector, t: float) -> Vector:
        """Return the velocity at which the fluid passes the owned nodes, which may turn."""
        return relative_nodes(u, self.frame.data(t)) if self.frame else u

    def stirring(self, u: Vector, t: float) -> Vector:
        """Return a velocity less that of a container which turns as a whole."""
        return u - self.frame.container_speed(t) * self.frame.unit if self.frame else u

    def wave_rate(self, t: float) -> float:
        """Return 2|Ω|, the highest frequency of a turning fluid's waves."""
        return 2 * abs(self.frame.speed(t)) if self.frame and self.convective else 0.0

    def coarseness(self, u: Vector, t: float) -> float:
        """Return 0 if viscosity is strong on the scale of the cells, and up to 1 if it is not.

        A step then needs other means to stay bounded: a convection that does no work, and an
        extrapolation that amplifies no wave. On a fine mesh they only shorten the stable step.
        """
        if not self.convective:
            return 0.0
        number = self.sizes.cell_reynolds(self.relative(u, t), self.least_viscosity() / self.rho)
        return min(max(number / _RESOLVED - 1, 0.0), 1.0)


def _extension(key: str) -> Any:
    """Return the one kind of term that a module of ``extensions`` defines."""
    module = importlib.import_module(f"{extensions.__name__}.{key}")
    (kind,) = (each for each in Term.__subclasses__() if each.__module__ == module.__name__)
    return kind
