"""One entry of a case's ``boundaries``."""

import math
from collections.abc import Mapping
from dataclasses import replace

from stokes_gen._common.text import brief, suggestion
from stokes_gen._flow.case.model import Condition
from stokes_gen._flow.case.values import Entry
from stokes_gen._flow.case.vocabulary import TAKES
from stokes_gen._flow.keys import keyword

_OF_FLOW_RATE = ("profile", "mu")
_CIRCUIT = ("proximal", "distal", "capacitance")


def condition(entry: Entry) -> Condition:
    """Return the kind, the value and the further options."""
    bare = {name: Condition(name) for name, takes in TAKES.items() if takes == "nothing"}
    bare["outflow"], valued = Condition("pressure"), [name for name in TAKES if name not in bare]
    samples = {"vector": "[...]", "circuit": "{...}"}
    shown = (f"{{{name}: {samples.get(TAKES[name], 'VALUE')}}}" for name in valued)
    forms = f"{', '.join(bare)}, or one of {', '.join(shown)}"
    if isinstance(entry.value, str):
        if keyword(entry.value) in bare:
            return bare[keyword(entry.value)]
        if keyword(entry.value) in ("noslip", "no_slip"):  # Its nearest name is its opposite.
            entry.fail(f"{brief(entry.value)} is unknown. Did you mean wall?")
        if keyword(entry.value.partition(":")[0]) not in valued:
            entry.fail(
                f"{brief(entry.value)} is unknown. {suggestion(entry.value, [*bare, *valued])}"
            )
    if not isinstance(entry.value, Mapping) or any(keyword(key) in bare for key in entry.value):
        entry.expected(forms)
    keys = entry.section([*valued, *_OF_FLOW_RATE])
    options = {key: keys.pop(key) for key in _OF_FLOW_RATE if key in keys}
    if len(keys) != 1:
        entry.expected(forms)
    ((name, value),) = keys.items()
    if options and name != "flow_rate":
        next(iter(options.values())).fail("this key belongs to a flow_rate")
    takes = TAKES[name]
    if takes == "number":
        return Condition(name, options={"proximal": value.not_negative()})
    if takes == "circuit":
        return Condition(name, options=_circuit(value))
    if takes == "total":
        return _total(name, value, options)
    return Condition(name, (value.vector if takes == "vector" else value.scalar)("xyzt"))


def _total(name: str, value: Entry, options: dict[str, Entry]) -> Condition:
    profiles = ("developed", "parabolic", "womersley")
    pulsing = "profile" in options and options["profile"].choice(profiles) == "womersley"
    if callable(total := value.value):
        if pulsing:
            value.fail("Womersley's profile needs the whole past: give a formula or a table")
        value = replace(value, value=lambda x, t: total(t))
    if not pulsing:
        if "mu" in options:
            options["mu"].fail("this key belongs to `profile: womersley`")
        return Condition(name, value.scalar("t"))
    # NaN stands for a viscosity that varies, as in ``Case.mu``.
    mu = options["mu"].positive() if "mu" in options else value.constants.get("mu", math.nan)
    return Condition(name, value.scalar("t"), {"viscosity": mu / value.constants["rho"]})


def _circuit(entry: Entry) -> dict[str, float]:
    keys = entry.section((*_CIRCUIT, "initial"), required=_CIRCUIT)
    numbers = {"proximal": keys["proximal"].not_negative()}
    numbers |= {key: keys[key].positive() for key in _CIRCUIT[1:]}
    return numbers | ({"initial": keys["initial"].number()} if "initial" in keys else {})
