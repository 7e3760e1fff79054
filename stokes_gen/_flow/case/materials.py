"""The keys of a case that describe the fluid's material and its scalars."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

from stokes_gen._flow.case.fields import Field
from stokes_gen._flow.case.formula import RESERVED, SHEAR_RATE, VARIABLES, parse
from stokes_gen._flow.case.model import SOLIDS, Case, Condition, Property, Scalar, ScalarCondition
from stokes_gen._flow.case.values import Entry
from stokes_gen._flow.keys import keyword

_LAWS = {
    "power_law": ("k*shear_rate^(n - 1)", ("k", "n"), ()),
    "carreau": (
        "mu_inf + (mu_0 - mu_inf)*(1 + (lam*shear_rate)^a)^((n - 1)/a)",
        ("mu_0", "lam", "n"),
        ("mu_inf", "a"),
    ),
    "herschel_bulkley": (
        "k*hypot(shear_rate, least_rate)^(n - 1) + yield_stress/hypot(shear_rate, least_rate)",
        ("yield_stress", "k"),
        ("n", "least_rate"),
    ),
}
"""Each law's formula, the numbers that it needs, and those that have a default."""

_DEFAULTS = {"mu_inf": 0.0, "a": 2.0, "n": 1.0}
_MAY_BE_ZERO = ("mu_inf", "lam", "yield_stress")

_CREEP = 1e-3
"""By default, a plug creeps at this share of the rate at which the stress is twice the yield's."""

_TAKEN = {"mu", "rho", "negate", SHEAR_RATE, "velocity", "pressure", "viscosity"}

_CONDITIONS = (
    *({"value"}, {"flux"}, {"transfer", "ambient"}, {"contact"}),
    *({"backflow"}, {"backflow", "flux"}, {"backflow", "transfer", "ambient"}),
)
"""The keys that a scalar's condition may have together."""


def with_solids(case: Case, solids: tuple[str, ...]) -> Case:
    """Return a case with solids, whose faces are walls unless it says otherwise."""
    if not solids:
        return case
    boundaries, mu, scalars = dict(case.boundaries), case.viscosity, dict(case.scalars)
    if SOLIDS not in map(str.casefold, boundaries):
        boundaries[SOLIDS] = Condition("wall")
    if mu:  # A solid needs no viscosity, and any serves there.
        unused = next(iter(mu.regions.values()))
        mu = replace(mu, regions={**mu.regions, **{n: mu.regions.get(n, unused) for n in solids}})
    for name, each in scalars.items():
        if list(each.conductivity.regions) == ["default"] and not each.conductivity.spatial:
            notice = (
                f"{each.conductivity.key}: is the same in the solids as in the fluid. Give it by "
                f"regions; with 0, {name} stays out of a solid"
            )
            scalars[name] = replace(each, notices=(*each.notices, notice))
    return replace(case, solids=solids, boundaries=boundaries, viscosity=mu, scalars=scalars)


def scalar_names(entries: Mapping[str, Entry], parameters: Sequence[str]) -> tuple[str, ...]:
    """Return the names of the scalars, if formulas can tell them from all others."""
    for name, entry in entries.items():
        if not re.fullmatch(r"[A-Za-z_][A-Za-z_0-9]*", name):
            entry.fail("a scalar's name has only the letters a to z, digits and _")
        if name in VARIABLES or name.lower() in {*RESERVED, *_TAKEN, *parameters} - {*VARIABLES}:
            entry.fail("formulas or results already use this name; choose another")
    return tuple(entries)


def viscosity(entry: Entry) -> float | Property:
    """Return ``mu``: a number, or else how it varies."""
    found = spread(entry, (*VARIABLES, *entry.scalars, SHEAR_RATE), laws=True)
    return found if isinstance(entry.value, Mapping) or found.varies else entry.positive()


def spread(entry: Entry, variables: Sequence[str], laws: bool = False) -> Property:
    """Return a property that is one formula, or one for each region."""
    parts = {"default": entry}
    if isinstance(entry.value, Mapping):
        keys = entry.section(("regions", *_LAWS) if laws else ("regions",))
        if len(keys) != 1:
            entry.expected("a formula, or one mapping such as {regions: {name: 1, default: 2}}")
        parts = keys["regions"].named() if "regions" in keys else parts
    if not parts:
        entry.expected("at least one region")
    return Property(
        entry.key,
        {
            name: _law(each) if laws and isinstance(each.value, Mapping) else each.scalar(variables)
            for name, each in parts.items()
        },
    )


def _law(entry: Entry) -> Field:
    if len(chosen := entry.section(_LAWS)) != 1:
        entry.expected(f"one of the laws {', '.join(_LAWS)}")
    ((name, entry),) = chosen.items()
    text, required, optional = _LAWS[name]
    numbers = dict(_DEFAULTS)
    for key, each in entry.section((*required, *optional), required).items():
        numbers[key] = 0.0 if key in _MAY_BE_ZERO and not each.number() else each.positive()
    if "yield_stress" in numbers and "least_rate" not in numbers:
        try:
            rate = (numbers["yield_stress"] / numbers["k"]) ** (1 / numbers["n"])
        except OverflowError:
            entry.fail("(yield_stress/k)^(1/n) is too large; give least_rate")
        numbers["least_rate"] = _CREEP * rate
    return Field(entry.key, (parse(text, numbers),))


def scalar(entry: Entry) -> Scalar:
    """Return one entry of ``scalars``."""
    coefficients = ("diffusivity", "conductivity", "capacity")
    keys = entry.section((*coefficients, "source", "initial", "boundaries"))
    variables = (*VARIABLES, *entry.scalars)
    laws = {key: spread(keys[key], variables) for key in coefficients if key in keys}
    if set(laws) not in ({"diffusivity"}, {"conductivity"}, {"conductivity", "capacity"}):
        entry.fail("needs either a diffusivity, or a conductivity with its capacity")
    named = keys["boundaries"].named() if "boundaries" in keys else {}
    return Scalar(
        key=entry.key,
        conductivity=laws.get("conductivity") or laws["diffusivity"],
        capacity=laws.get("capacity"),
        source=spread(keys["source"], variables) if "source" in keys else None,
        initial=keys["initial"].scalar(VARIABLES) if "initial" in keys else None,
        boundaries={name: _condition(each) for name, each in named.items()},
        notices=_coefficient_notices(laws),
    )


def _coefficient_notices(laws: Mapping[str, Property]) -> tuple[str, ...]:
    if (given := laws.get("diffusivity")) and len(given.regions) > 1:
        return (
            f"{given.key}: a diffusivity by region treats all regions as if they had the same "
            "capacity. For heat in different materials, give conductivity and capacity (density "
            "times specific heat) instead",
        )
    if (given := laws.get("conductivity")) and "capacity" not in laws:
        return (
            f"{given.key}: no capacity is given, so it is 1. For heat, give capacity as the "
            "density times the specific heat",
        )
    return ()


def _condition(entry: Entry) -> ScalarCondition:
    forms = (
        "{value: VALUE}, {flux: VALUE}, {transfer: VALUE, ambient: VALUE}, {contact: VALUE} or "
        "{backflow: VALUE}, which may also stand beside a flux or a transfer"
    )
    if not isinstance(entry.value, Mapping):
        entry.expected(forms)
    keys = entry.section(ScalarCondition.__dataclass_fields__)
    if set(map(keyword, keys)) not in _CONDITIONS:
        entry.expected(forms)
    return ScalarCondition(**{key: each.scalar(VARIABLES) for key, each in keys.items()})
