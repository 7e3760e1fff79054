"""What a flow's equations are solved for, and what they depend on besides."""

from dataclasses import dataclass, field

import numpy as np

from stokes_gen._flow.boundaries.circuits import OutletLaw
from stokes_gen._flow.boundaries.loads import Loading
from stokes_gen._operator.spaces import Reals, Vector

NOTHING = np.zeros((0, 0))
"""The scalars, or the circuits, of a flow that has none."""


@dataclass(frozen=True)
class State:
    """A solution at one time, with what the measurements need.

    Attributes:
        t: The time.
        x: The owned velocities, and the pressures above the reference pressure.
        reference: The numbers that give the reference pressure; see ``boundaries.loads``.
        scalars: A row over the owned velocity nodes for each scalar.
        circuits: The values of ``boundaries.circuits``.
        reaction: The momentum rows that the cells give, which the boundaries' tractions balance. It
            is right at least at the boundaries whose forces are measured; otherwise None.
        fluxes: The scalars' through the boundaries; see ``measurements.fluxes``.
        limited: The root mean square over the nodes by which the limiter has changed each scalar.
        surplus: The rate at which a step has given each more than its bounds can hold.
        iterations: The outer iterations that it took.
        residual: The relative residual that was reached.
        order: That of the step which found it.
        implicit: Whether that step's convection was.
    """

    t: float
    x: Vector
    reference: Vector
    scalars: Reals = field(default_factory=lambda: NOTHING)
    circuits: Reals = field(default_factory=lambda: NOTHING)
    reaction: Vector | None = None
    fluxes: Vector = field(default_factory=lambda: np.zeros(0))
    limited: Vector = field(default_factory=lambda: np.zeros(0))
    surplus: Vector = field(default_factory=lambda: np.zeros(0))
    iterations: int = 0
    residual: float = 0.0
    order: int = 2
    implicit: bool = False


@dataclass(frozen=True, eq=False)
class Parameters:
    """All that the residual depends on besides the unknowns. The defaults are a steady flow's.

    Attributes:
        loads: The body force and the loads on open boundaries at time t.
        outlets: The law of the outlets' circuits, if there are any.
        rate: In time, a field's ∂/∂t is this times its values, plus its past.
        past_velocity: That of the velocity.
        past_scalars: Those of the scalars.
        convecting: The velocity of an explicit convection, or None.
        resolved: The velocity from which a model of large eddies takes its viscosity. With None
            that is the state's own, though the Jacobian holds it fixed.
        skew: The share of the convection's skew-symmetric form.
        picard: Whether the Jacobian holds the convecting velocity fixed.
        inertia: Multiplies the convection, and so the Reynolds number; 0 gives Stokes's equations.
        uniform_shear: Whether a viscosity law sees the mean shear rate everywhere. That is a start
            for a velocity that is no flow yet.
        eddy_time: The ``EDDY_TIME`` of Spalart and Allmaras's model, which no residual depends on.
    """

    t: float
    loads: Loading
    outlets: OutletLaw | None
    rate: float = 0.0
    past_velocity: Vector | float = 0.0
    past_scalars: Reals | float = 0.0
    convecting: Vector | None = None
    skew: float = 0.0
    picard: bool = False
    inertia: float = 1.0
    uniform_shear: bool = False
    eddy_time: float = 0.0
    resolved: Vector | None = None
