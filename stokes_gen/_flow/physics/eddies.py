"""A turbulence model's eddy viscosity: its terms, their data, and its values for others to read."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

from stokes_gen._flow.case.model import Case
from stokes_gen._operator.assembly.assembler import Assembler
from stokes_gen._operator.assembly.facets import FaceForm
from stokes_gen._operator.faces import Face
from stokes_gen._operator.forms.point import VELOCITY, Point, scalar_field
from stokes_gen._operator.forms.term import Data
from stokes_gen._operator.points import Points
from stokes_gen._operator.spaces import Reals, Vector
from stokes_gen._operator.system import StokesSystem
from stokes_gen._operator.terms.eddy import PRANDTL, EddyViscosity
from stokes_gen._operator.terms.mass import RHO
from stokes_gen._operator.terms.spalart_allmaras import Viscosity
from stokes_gen._operator.terms.viscous import VISCOSITY
from stokes_gen._operator.terms.wale import RESOLVED_VELOCITY, SQUARED_LENGTH, Wale

EDDY_VISCOSITY = "eddy_viscosity"
"""The name of the field that shows μₜ."""


class Eddies:
    """All methods are collective.

    Args:
        given: The data that the law reads besides the state and the fluid's numbers.
    """

    def __init__(
        self, case: Case, system: StokesSystem, law: EddyViscosity, given: Mapping[str, Any]
    ) -> None:
        assert case.turbulence
        self.law, self._system = law, system
        self._given = {RHO: case.rho, VISCOSITY: case.mu, PRANDTL: case.turbulence.prandtl, **given}
        self._value = law.value(Point(system.geometry, system.degree))

    @cached_property
    def _assembler(self) -> Assembler:
        return Assembler(self._system)

    def data(self, u: Vector, scalars: Reals) -> dict[Any, Any]:
        """Return all that the law reads, given the owned velocities and scalars."""
        rows = {scalar_field(k).name: row for k, row in enumerate(scalars)}
        return self._given | rows | {RESOLVED_VELOCITY.name: u}

    def at(self, where: Points | Face, data: Data) -> Reals:
        """Return μₜ at the cells' points or at a face's, given those data or the terms'."""
        if isinstance(where, Points):
            return self._assembler.values(self._value, data)
        slot = VELOCITY, 0, 0
        form = FaceForm(self._system, where, {slot: self._value})
        return form.values(data, lambda _, field: self._assembler.packed(field, data))[slot]


def eddies_of(case: Case, system: StokesSystem) -> Eddies | None:
    """Return those of a case's turbulence model, if it has one."""
    if not case.turbulence:
        return None
    if case.averaged:
        return Eddies(case, system, Viscosity(field=scalar_field(len(case.own_scalars))), {})
    lengths = case.turbulence.constant * system.sizes.cell_spacings
    return Eddies(case, system, Wale(), {SQUARED_LENGTH: lengths**2})
