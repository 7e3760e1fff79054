"""A STEP file's unit of length, which is the one in the context of its solid's representation."""

import itertools
import math
import re

from mesh_gen._errors import MeshError
from mesh_gen._formats.text import decoded, normalized
from mesh_gen._words import printable

_TEXT_OR_COMMENT = re.compile(r"('[^']*')|/\*.*?\*/", re.S)
_ENTITY = re.compile(r"#(\d+)\s*=((?:[^;']++|'[^']*+')*+);")
_SOLID = re.compile(r"SOLID_BREP|BREP_WITH_VOIDS|FACETED_BREP\b")
_NUMBER = r"[-+]?\d+\.?\d*(?:E[-+]?\d+)?"
_PREFIXES = {"": 0, "DECI": -1, "CENTI": -2, "MILLI": -3, "MICRO": -6, "NANO": -9, "PICO": -12}
_PREFIXES |= {"FEMTO": -15, "ATTO": -18, "DECA": 1, "HECTO": 2, "KILO": 3, "MEGA": 6, "GIGA": 9}
_MILLIMETRE = "(LENGTH_UNIT()NAMED_UNIT(*)SI_UNIT(.MILLI.,.METRE.))"

_MOST_CONVERSIONS = 8
"""A unit may be defined by another, as the foot by the inch. A longer chain is a loop."""

type _Entities = dict[int, str]


def in_own_unit(data: bytes) -> tuple[bytes, str]:
    """Return the file with its solid's unit relabelled as the millimetre, and that unit's name.

    OpenCASCADE then keeps the solid's numbers, whatever the unit; it can convert to only a few.
    The other units, such as those of an assembly's other parts, keep their ratios to it.
    """
    text = _TEXT_OR_COMMENT.sub(r"\1", decoded(normalized(data))).strip()
    if not text.startswith("ISO-10303-21") or "END-ISO-10303-21" not in text:
        raise MeshError("it is truncated, or no STEP file: it lacks the first or the last line.")
    entities = {int(number): body for number, body in _ENTITY.findall(text)}
    solids = {number for number, body in entities.items() if _SOLID.search(_bare(body))}
    if not solids:
        raise MeshError("it has no solid. Export the space that the fluid fills, as a solid.")
    units = {number for number, body in entities.items() if "LENGTH_UNIT" in _bare(body)}
    contexts = {
        number: own[0]
        for number, body in entities.items()
        if "GLOBAL_UNIT_ASSIGNED_CONTEXT" in body
        and (own := [each for each in _references(body) if each in units])
    }
    shapes = (_references(body) for body in entities.values() if "REPRESENTATION" in body)
    used = (contexts[n] for shape in shapes if solids & set(shape) for n in shape if n in contexts)
    if (unit := next(used, None)) is None:
        return text.encode(), "which it does not name"
    metres, name = _length(entities, unit)
    fresh = itertools.count(max(entities) + 1, 3)
    relabelled = {
        number: _definition(_length(entities, number)[0] / metres, next(fresh))
        for number in sorted(set(contexts.values()))
    }
    text = _ENTITY.sub(lambda m: f"#{m[1]}={relabelled.get(int(m[1]), m[2])};", text)
    return text.encode(), f"the {printable(name.lower())}"


def _bare(body: str) -> str:
    """Drop the names, in which anything may stand."""
    return re.sub(r"'[^']*'", "", body) if "'" in body else body


def _references(body: str) -> list[int]:
    return list(map(int, re.findall(r"#(\d+)", _bare(body))))


def _length(entities: _Entities, unit: int) -> tuple[float, str]:
    """Return a unit's length in metres, and its name."""
    names: list[str] = []
    factor, body = 1.0, entities[unit]
    for _ in range(_MOST_CONVERSIONS):
        metric = re.search(r"SI_UNIT\s*\([\s*,]*(?:\.(\w+)\.|\$)", body)
        if metric and (prefix := metric[1] or "") in _PREFIXES and 0 < factor < math.inf:
            return factor * 10.0 ** _PREFIXES[prefix], [*names, prefix + "METRE"][0]
        based = re.search(r"CONVERSION_BASED_UNIT\s*\(\s*'([^']*)'\s*,\s*#(\d+)", body)
        measure = entities.get(int(based[2]), "") if based else ""
        multiple = re.search(rf"\(\s*({_NUMBER})[\s)]*,\s*#(\d+)", measure, re.I)
        if not based or not multiple:
            break
        names.append(based[1])
        factor, body = factor * float(multiple[1]), entities.get(int(multiple[2]), "")
    raise MeshError(f"its unit of length, entity #{unit}, is not defined by the metre.")


def _definition(millimetres: float, number: int) -> str:
    """Return a unit's entity, and those that it needs, numbered from ``number``."""
    if math.isclose(millimetres, 1):
        return _MILLIMETRE
    return (
        f"(CONVERSION_BASED_UNIT('SCALED',#{number})LENGTH_UNIT()NAMED_UNIT(#{number + 1}));\n"
        f"#{number}=LENGTH_MEASURE_WITH_UNIT(LENGTH_MEASURE({millimetres:.16E}),#{number + 2});\n"
        f"#{number + 1}=DIMENSIONAL_EXPONENTS(1.,0.,0.,0.,0.,0.,0.);\n"
        f"#{number + 2}={_MILLIMETRE}"
    )
