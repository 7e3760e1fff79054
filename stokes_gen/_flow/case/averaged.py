"""Spalart and Allmaras's variable ñ, as the last of a case's scalars."""

from dataclasses import replace

from stokes_gen._common.errors import InputError
from stokes_gen._flow.case.fields import Field
from stokes_gen._flow.case.formula import parse
from stokes_gen._flow.case.model import NU_TILDE, Case, Property, Scalar, ScalarCondition


def free_level(case: Case) -> float:
    """Return ñ in a stream that has met no wall."""
    assert case.turbulence
    return case.turbulence.viscosity_ratio * case.mu / case.rho


def with_eddies(case: Case) -> Case:
    """Return a case with that scalar, if its model has it.

    Whatever enters brings the free level. Only the mesh shows which given velocities are those of
    walls, so ``Conditions`` holds ñ at zero there.
    """
    if not case.averaged or case.viscosity:  # The table of combinations refuses the latter.
        return case
    key = f"{case.source}: turbulence"
    if taken := [name for name in case.scalars if name.lower() == NU_TILDE]:
        raise InputError(f"{case.scalars[taken[0]].key}: the model uses this name; choose another")

    def number(value: float) -> Field:
        return Field(key, (parse("value", {"value": value}),))

    level, conditions = number(free_level(case)), {}
    for label, each in case.boundaries.items():
        given = each.kind in ("wall", "turning_wall", "velocity", "flow_rate")
        conditions[label] = ScalarCondition(value=level if given else None)
    nu = Property(key, {"default": number(case.mu / case.rho)})
    return replace(
        case, scalars={**case.scalars, NU_TILDE: Scalar(key, nu, None, None, level, conditions)}
    )
