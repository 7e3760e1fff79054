"""The equations of a flow: ρ(∂u/∂t + u·∇u) − div σ = f and div u = 0, with their data."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from dolfinx import fem

from mesh_gen import Domain
from stokes_gen._flow.boundaries.backflow import Backflow
from stokes_gen._flow.boundaries.conditions import Conditions
from stokes_gen._flow.case.model import Case
from stokes_gen._flow.physics.material import Material
from stokes_gen._flow.physics.scalars import Scalars
from stokes_gen._operator.coefficients import Coefficients
from stokes_gen._operator.spaces import Reals, Vector, node_positions, with_ghosts
from stokes_gen._operator.system import StokesSystem
from stokes_gen._solver.method import Lifted, lift

NO_SCALARS = np.zeros((0, 0))

_RESOLVED = 50
"""The cell Reynolds number at which a mesh begins to count as coarse; at twice this, fully."""


@dataclass(frozen=True)
class State:
    """A solution at one time, with what the measurements need.

    Attributes:
        t: The time.
        x: The owned velocities, and the pressures above the reference pressure.
        reference: The numbers that give the reference pressure; see ``boundaries.loads``.
        momentum: M_V u.
        inertia: The rows of ρ(∂u/∂t + u·∇u) − f as the scheme took them; the stress balances them.
            None if it did not come from a step.
        iterations: The outer iterations that it took.
        residual: The relative residual that was reached.
        order: That of the step which found it.
        implicit: Whether that step's convection was.
        scalars: A row over the owned velocity nodes for each scalar.
        fluxes: Theirs through the boundaries; see ``measurements.fluxes``.
        circuits: The ``values`` of ``boundaries.circuits``.
    """

    t: float
    x: Vector
    reference: Vector
    momentum: Vector
    inertia: Vector | None = None
    iterations: int = 0
    residual: float = 0.0
    order: int = 2
    implicit: bool = False
    scalars: Reals = field(default_factory=lambda: NO_SCALARS)
    fluxes: Vector = field(default_factory=lambda: np.zeros(0))
    circuits: Reals = field(default_factory=lambda: NO_SCALARS)


class Equations:
    """The Stokes system of a flow, and the terms around it. All methods are collective.

    Args:
        V: The velocity space.
        Q: The pressure space.
        data: The boundary conditions and loads.

    Attributes:
        convective: False for the Stokes equations.
        buoyant: Whether the scalars enter the force. ``volume_load`` leaves their part out.
        material: What gives the coefficients, if they are fields.
        scalars: Their equations, if there are any.
    """

    def __init__(
        self,
        V: fem.FunctionSpace,
        Q: fem.FunctionSpace,
        data: Conditions,
        case: Case,
        domain: Domain,
    ) -> None:
        self.data, self.rho, self.buoyant = data, case.rho, case.buoyant
        self.convective = case.equations == "navier_stokes"
        self.system = system = StokesSystem(
            V,
            Q,
            data.bcs,
            Coefficients(case.mu),
            stress=data.stress,
            outflow=data.outflow,
            slip=data.slip,
        )
        self.sizes = system.sizes
        self.backflow = Backflow(V, data.open_faces if self.convective else [], case.rho)
        self._lifted: tuple[Coefficients, Lifted] | None = None
        self._body: Vector | None = None
        self.scalars = Scalars(case, domain, system, data) if case.scalars else None
        self.material = Material(case, domain, system) if case.material else None
        self._steady = case.time is None
        if self.material:
            u, scalars = data.initial(), self.initial_scalars()
            moves = any(each.moves for each in case.material)
            known = moves and not (self.material.thinning or self.material.scalars)
            for t in [*data.trial_times[1:] * known, 0.0]:  # Refuse now what would end the run.
                self.follow(t, u, scalars, uniform=True)

    def initial_scalars(self, stored: Mapping[str, Vector] | None = None, t: float = 0.0) -> Reals:
        """Return the case's values, or those that are stored by name, with the boundary's of t."""
        if not self.scalars:
            return NO_SCALARS
        values = self.scalars.initial(self._steady)
        for name, row in zip(self.scalars.names, values, strict=True):
            row[:] = (stored or {}).get(name, row)
        self.scalars.impose(t, values)
        return values

    def at_nodes(self, u: Vector) -> Reals:
        """Return a row over the local nodes for each component of a velocity."""
        return np.ascontiguousarray(with_ghosts(self.system.V, u, self.system.dim).T)

    def follow(self, t: float, u: Vector, values: Reals, uniform: bool = False) -> None:
        """Give the system the coefficients of a state; see ``Material.update``."""
        if self.material:
            rows = dict(zip(self.scalars.names, values, strict=True)) if self.scalars else {}
            local = {n: with_ghosts(self.system.V, rows[n])[:, 0] for n in self.material.scalars}
            self.material.update(t, self.at_nodes(u), local, uniform)

    def state(self, t: float, x: Vector, scalars: Reals = NO_SCALARS) -> State:
        """Return a solution at the time of the present loads as a state."""
        momentum = self.system.mass(x[: self.system.n_u])
        circuits = self.data.circuits.values if self.data.circuits else NO_SCALARS
        reference = self.data.loads.at(t).reference
        return State(t, x, reference, momentum, scalars=scalars, circuits=circuits)

    def try_circuits(self, values: Reals) -> None:
        """Give the outlets' circuits, if there are any, the values that belong to a guess."""
        if self.data.circuits:
            self.data.circuits.try_out(values)

    def boundary_values(self, t: float) -> Lifted:
        """Return the given velocities at time t, lifted for the present operator and no load."""
        system = self.system
        if self.data.moving or self._lifted is None or self._lifted[0] is not system.coefficients:
            self.data.update(t)
            self._lifted = system.coefficients, lift(system, np.zeros(system.n_u))
        return self._lifted[1]

    def reference_pressure(self, reference: Vector) -> Vector:
        """Return what the owned pressures of a state lack, given its ``reference``."""
        system = self.system
        if not reference.any():
            return np.zeros(system.n_p)
        pressure = self._reference_basis @ reference
        if system.floating:
            system.remove_mean(pressure)
        return pressure

    @cached_property
    def _reference_basis(self) -> Vector:
        return self.data.loads.basis(node_positions(self.system.Q)[: self.system.n_p])

    def coarseness(self, u: Vector) -> float:
        """Return 0 if viscosity is strong on the scale of the cells, and up to 1 if it is not.

        A step then needs other means to stay bounded: a convection that does no work, and an
        extrapolation that amplifies no wave. On a fine mesh they only shorten the stable step.
        """
        if not self.convective:
            return 0.0
        return min(max(self.sizes.cell_reynolds(u, self.rho) / _RESOLVED - 1, 0.0), 1.0)

    def volume_load(self, t: float, w: Vector, neutral: float = 0) -> Vector:
        """Return the rows of f − ρ(w·∇w + neutral ½(div w)w)."""
        if self.convective:
            load = self.system.convection(w, w, neutral)
            load *= -self.rho
        else:
            load = np.zeros(self.system.n_u)
        if self._body is None or self.data.loads.force_moves:
            force = self.data.loads.at(t).force
            self._body = None if force is None else self.system.mass(force)
        if self._body is not None:
            load += self._body
        return load

    def right_side(self, t: float, w: Vector, volume_load: Vector) -> Vector:
        """Return a right side: a load, and the boundary's tractions on the flow w."""
        b = np.zeros(self.system.size)
        F = b[: self.system.n_u]
        F[:] = volume_load
        if (surface := self.data.loads.at(t).surface) is not None:
            F += surface
        self.backflow.add(w, F, -1)
        return b

    def residual(self, b: Vector, x: Vector) -> Vector:
        """Return Π(b − K x), without the net flux that an enclosed domain cannot take."""
        r = self.system.residual(b, x)
        self.system.remove_net_flux(r[self.system.n_u :])
        return r
