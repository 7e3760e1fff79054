"""A caller's viscosity and time step, where those are DOLFINx functions or UFL expressions."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from ufl.algorithms import extract_arguments
from ufl.core.expr import Expr
from ufl.domain import extract_domains

from stokes_gen._common.errors import InputError
from stokes_gen._common.ranks import together
from stokes_gen._common.text import place
from stokes_gen._operator.coefficients import Coefficients, Fields, PointValues, typical
from stokes_gen._operator.jit import compile_form
from stokes_gen._operator.system import StokesSystem
from stokes_gen._solver import arguments


def varying(given: Mapping[str, Any]) -> set[str]:
    """Return which of μ and τ are fields."""
    return {
        key
        for key in ("mu", "tau")
        if isinstance(given[key], Expr) and not isinstance(given[key], fem.Constant)
    }


def numbers(given: Mapping[str, Any]) -> Coefficients:
    """Return the coefficients with stand-ins for the fields."""
    stand_ins = {"mu": 1.0, "tau": math.inf}
    return arguments.coefficients({**given, **{key: stand_ins[key] for key in varying(given)}})


class FieldReader:
    """Evaluates fields at a system's quadrature points. All methods are collective."""

    def __init__(self, system: StokesSystem) -> None:
        self._system = system
        self._forms: dict[str, tuple[Expr, fem.Form]] = {}

    def coefficients(self, given: Mapping[str, Any]) -> Coefficients:
        """Return the present values. Fields that have not changed remain the system's own.

        Raises:
            InputError: If one is out of range, with the position.
        """
        system, values, keys = self._system, numbers(given), varying(given)
        if not keys:
            return values
        mu, viscosity, resistance = values.mu, np.ones(system.points.weights.shape), None
        if "mu" in keys:
            viscosity = self._evaluate("mu", given["mu"])
            self._check("mu", viscosity, (viscosity > 0) & np.isfinite(viscosity))
            viscosity /= (mu := typical(viscosity, system.comm))
        if "tau" in keys:
            resistance = self._evaluate("tau", given["tau"])
            with np.errstate(divide="ignore"):
                self._check("tau", 1 / resistance, (resistance >= 0) & np.isfinite(resistance))
        fields = Fields(viscosity, resistance)
        if old := system.coefficients.fields:
            pairs = (old.viscosity, viscosity), (old.resistance, resistance)
            if not system.comm.allreduce(sum(not np.array_equal(*pair) for pair in pairs)):  # type: ignore[arg-type]
                fields = old
        return Coefficients(mu, values.tau, fields)

    def _evaluate(self, key: str, given: Expr) -> PointValues:
        """Return μ, or 1/τ. A form does it, because forms go through the cache."""
        system, points = self._system, self._system.points
        if key not in self._forms or self._forms[key][0] is not given:
            if given.ufl_shape or given.ufl_free_indices or extract_arguments(given):
                raise InputError(f"{key} must be a scalar, without test or trial functions")
            if any(each != system.mesh.ufl_domain() for each in extract_domains(given)):
                raise InputError(f"{key} must be defined on the mesh of V")
            if given == 0:
                raise InputError(f"{key} must be positive, not 0")
            integrand = (1 / given if key == "tau" else given) * ufl.TestFunction(points.space())
            self._forms[key] = given, compile_form(integrand * system.dx)
        integrals = fem.assemble_vector(self._forms[key][1]).array
        return np.asarray(integrals[points.space().dofmap.list[points.cells].T] / points.weights)

    def _check(self, key: str, values: PointValues, valid: Any) -> None:
        with together(self._system.comm):
            if not valid.all():
                at = np.unravel_index(np.argmin(valid), valid.shape)
                where = place(self._system.points.positions[at])
                raise InputError(f"{key} must be positive, but is {values[at]:.3g} at {where}")
