"""The keys of a case that say which numbers are wanted, and how accurately."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

from stokes_gen._common.errors import InputError
from stokes_gen._common.text import brief, suggestion
from stokes_gen._flow.case.formula import RESERVED, Formula, Parser
from stokes_gen._flow.case.model import Case
from stokes_gen._flow.case.quantity import SCALAR_MEASURES, Quantity, Read, Tolerance
from stokes_gen._flow.case.statistics import STATISTICS
from stokes_gen._flow.case.values import Entry

_VECTORS = {
    "force": "forces/{}",
    "pressure_force": "pressure_forces/{}",
    "friction_force": "friction_forces/{}",
    "torque": "torques/{}",
    "velocity": "probes/{}/velocity",
}
_NUMBERS = {
    "pressure": "probes/{}/pressure",
    "mean_pressure": "pressures/{}",
    "total_pressure": "total_pressures/{}",
    "flow_rate": "flow_rates/{}",
    "wall_shear": "wall_shear/{}",
    "power": "powers/{}",
}
"""The path of each measurement in the history, by the start of its column in the CSV file."""

_ENDS = ("least", "greatest")
"""Of a scalar's name, these are the ends of its range in space and no statistics in time."""

_OF_SCALARS = ("mean", "min", "max", "bulk", "variance")

_ENERGY = "kinetic_energy"


def with_quantities(case: Case, entries: Mapping[str, Entry]) -> Case:
    """Return a case with its quantities, and with all that they name among its measurements."""
    reader = _Reader(case)
    quantities = {name: reader.quantity(name, entry) for name, entry in entries.items()}
    case = replace(case, quantities=quantities)
    forces = (*case.forces, *case.measured("forces", "pressure_forces", "friction_forces"))
    walls = (*case.wall_shear, *case.measured("wall_shear"))
    return replace(
        case, forces=tuple(dict.fromkeys(forces)), wall_shear=tuple(dict.fromkeys(walls))
    )


def with_accuracy(case: Case, entry: Entry | None) -> Case:
    """Return a case with what ``accuracy`` says. ``combinations`` judges whether it can be had."""
    if entry and entry.means("none"):
        return case
    tolerances = {}
    if entry and isinstance(entry.value, Mapping) and _names_quantities(entry, case):
        for name, each in entry.named().items():
            if case.quantities and not _among(name, case.quantities):
                each.fail(f"there is no such quantity. {suggestion(name, case.quantities)}")
            if each.value is not None and not each.means("none"):
                tolerances[_among(name, case.quantities) or name] = _tolerance(each)
    elif entry:
        tolerances = dict.fromkeys(case.quantities or ["all"], _tolerance(entry))
    return replace(case, accuracy=tolerances, error_bars=bool(case.quantities) and not case.time)


def _names_quantities(entry: Entry, case: Case) -> bool:
    """Return whether a mapping has a tolerance for each quantity, and is not itself one for all."""
    own = Tolerance.__dataclass_fields__
    return any(_among(name, case.quantities) or not _among(name, own) for name in entry.named())


def _tolerance(entry: Entry) -> Tolerance:
    keys = {"relative": entry}
    if isinstance(entry.value, Mapping) and not (keys := entry.section(("relative", "absolute"))):
        entry.expected("a relative error such as 1e-3, or {absolute: 1e-6}")
    if (share := keys.get("relative")) and str(share.value).endswith("%"):
        keys["relative"] = replace(share, value=f"({share.value[:-1]})/100")
    tolerance = Tolerance(**{key: each.positive() for key, each in keys.items()})
    if share and tolerance.relative >= 1:
        share.expected("a relative error below 1, or {absolute: VALUE}")
    return tolerance


def _among(name: str, names: Iterable[str]) -> str | None:
    """Return a name as the first of some others spells it, in whatever letter case."""
    return next((each for each in names if each.casefold() == name.casefold()), None)


class _Reader:
    """Reads one quantity after another, and keeps what a later one may use of those before it."""

    def __init__(self, case: Case) -> None:
        self.case, self.earlier = case, dict[str, Formula]()
        self.measurements: dict[str, Read] = {_ENERGY: (_ENERGY, None)}
        self.statistics: dict[str, tuple[str, Formula]] = {}
        self.kinds: dict[str, Read] = {kind: (path, None) for kind, path in _NUMBERS.items()}
        for kind, path in _VECTORS.items():
            self.kinds |= {f"{kind}_{axis}": (path, k) for k, axis in enumerate("xyz")}
        for name in case.scalars:
            self.kinds[f"scalar_{name}"] = f"probes/{{}}/{name}", None
            self.kinds[f"flux_{name}"] = f"fluxes/{name}/{{}}", None
            for kind in (f"{each}_{name}" for each in _OF_SCALARS):
                self.kinds[kind] = f"{SCALAR_MEASURES}/{kind}:{{}}", None
        self._spellings: dict[str, list[str]] = {}

    def quantity(self, name: str, entry: Entry) -> Quantity:
        """Return the next one."""
        if not isinstance(entry.value, str):
            entry.expected("a formula of measurements, such as 2*force_x(wall)")
        try:
            formula = _QuantityParser(entry, self).formula()
        except InputError as error:
            entry.fail(str(error))
        used = formula.variables
        for variable, (_, inner) in reversed(self.statistics.items()):
            used |= inner.variables if variable in used else set()
        if extra := used - {"t", *self.measurements, *self.statistics}:
            entry.fail(
                f"{brief(entry.value)} cannot depend on {', '.join(sorted(extra))}, since a "
                "quantity is one number. A probe gives a field's value at a point"
            )
        if not (measurements := {v: read for v, read in self.measurements.items() if v in used}):
            entry.expected("a formula of measurements, such as 2*force_x(wall)")
        if name.lower() not in {*RESERVED, *entry.constants}:
            self.earlier[name.lower()] = formula
        statistics = {v: each for v, each in self.statistics.items() if v in used}
        return Quantity(entry.key, formula, measurements, statistics)

    def measurement(self, kind: str, name: str) -> str:
        """Return the variable for a measurement, with the name spelt as the history spells it."""
        case, (path, component) = self.case, self.kinds[kind]
        group, _, rest = path.partition("/")
        if group in ("probes", "torques"):
            if not (spelt := _among(name, getattr(case, group))):
                advice = "For a boundary, write mean_pressure." if kind == "pressure" else ""
                raise InputError(
                    f"{kind}({name}) needs a point, as in '{group}: {{{name}: [0, 0]}}'. "
                    f"{advice}".strip()
                )
        elif group == "powers":
            if not (spelt := _among(name, case.turning_walls)):
                raise InputError(f"power({name}) needs a boundary that is a turning_wall")
        else:
            own = {"wall_shear": case.wall_shear}
            known = [*(case.forces if group.endswith("forces") else own.get(group, ()))]
            known += case.scalars[rest.partition("/")[0]].boundaries if group == "fluxes" else ()
            known += sum(case.periodic, ())
            seen = self._spellings.setdefault(name.casefold(), [])
            seen.append(spelt := _among(name, [*known, *case.boundaries, *seen]) or name)
        self.measurements[variable := f"{kind}:{spelt}"] = path.format(spelt), component
        return variable


class _QuantityParser(Parser):
    """Adds measurements, whose argument is a name, statistics in time, and earlier quantities."""

    def __init__(self, entry: Entry, reader: _Reader) -> None:
        super().__init__(entry.value, entry.constants, entry.scalars, entry.tables)
        self._reader = reader
        self.further_functions = (*reader.kinds, *STATISTICS)
        self.further_names = (*reader.earlier, _ENERGY)

    def atom(self) -> None:
        reader, (kind, text, _) = self._reader, self.tokens[self.position]
        called = kind == "name" and self.tokens[self.position + 1].text == "("
        if called and (measurement := _among(text, reader.kinds)):
            name, self.position = self._name_in_brackets()
            self.program.append(reader.measurement(measurement, name))
        elif called and text in STATISTICS:
            self._statistic(text)
        elif not called and kind == "name" and text in reader.earlier:
            self.position += 1
            self.include(reader.earlier[text])
        elif text == _ENERGY and text not in self.constants:
            self.position += 1
            self.program.append(_ENERGY)
        elif _among(text, reader.kinds) and text not in self.constants:
            self.fail(f"{text} needs the name of a boundary or a probe in brackets")
        else:
            super().atom()

    def _name_in_brackets(self) -> tuple[str, int]:
        """Return the text between the brackets after this token, and the position after them."""
        opening, depth = self.tokens[self.position + 1], 0
        for position in range(self.position + 1, len(self.tokens)):
            token = self.tokens[position]
            if not (depth := depth + (token.text == "(") - (token.text == ")")):
                break
        else:
            self.fail("unbalanced brackets", "In { }, put a formula with a comma in quotes.")
        if not (name := self.as_typed(opening.start + 1, token.start).strip().strip("'\"")):
            self.fail("a name is missing between the brackets")
        return name, position + 1

    def _statistic(self, name: str) -> None:
        reader, (argument, after) = self._reader, self._name_in_brackets()
        scalar = argument in self.scalars or (argument != "t" and _among(argument, self.scalars))
        if name in _ENDS and scalar:
            spelt, self.position = _among(argument, self.scalars), after
            variable = f"{name}:{spelt}"
            reader.measurements[variable] = f"ranges/{spelt}", _ENDS.index(name)
        else:
            self.position, start = self.position + 1, len(self.program)
            super().atom()
            variable = f"{name}#{len(reader.statistics)}"
            reader.statistics[variable] = name, self.cut(start)
        self.program.append(variable)
