"""Which of a caller's parameters reach a gmsh script.

Only those do that the script offers, by DefineConstant or by asking whether they exist. That is
gmsh's own rule for ``-setnumber``: a plain assignment keeps its value.
"""

import math
import os
import re
from collections.abc import Mapping
from contextlib import suppress
from numbers import Real
from pathlib import Path

from mesh_gen._companions import companions
from mesh_gen._errors import MeshError
from mesh_gen._formats.text import decoded, normalized

_NO_CODE = re.compile(r'"[^"]*"|//[^\n]*|/\*.*?\*/', re.S)
_DECLARATION = re.compile(r"\bDefineConstant\s*[\[(]([^;]*);")
_ASSIGNMENT = re.compile(r"\b([A-Za-z_]\w*)\s*=(?!=)\s*([^;,\]]*)")
_ASKED = re.compile(r"\bExists\s*[\[(]\s*(\w+)")


def variables(path: str | os.PathLike[str]) -> tuple[set[str], dict[str, str]]:
    """Return the constants that a file offers, and the text that it assigns to other names."""
    file = Path(path).expanduser()
    if not (file.suffix.lower() == ".geo" and file.is_file()):
        return set(), {}
    scripts = [each for each in (file, *companions(file)) if each.suffix.lower() == ".geo"]
    code = "\n".join(_NO_CODE.sub(" ", decoded(normalized(e.read_bytes()))) for e in scripts)
    assigned = dict(_ASSIGNMENT.findall(_DECLARATION.sub(";", code)))
    declared = {name for each in _DECLARATION.findall(code) for name in _declared(each)}
    return declared - assigned.keys() | set(_ASKED.findall(code)), assigned


def reaching(
    path: str | os.PathLike[str], parameters: Mapping[str, float]
) -> tuple[dict[str, float], list[str]]:
    """Return those that a script offers, and a notice for each that one might expect it to."""
    offered, assigned = variables(path) if parameters else (set(), {})
    found, notices = dict[str, float](), list[str]()
    for name, value in parameters.items():
        if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
            raise MeshError(f"the parameter {name} must be a finite number, not {value!r}.")
        if name in offered:
            found[name] = float(value)
        elif name in assigned and not _equals(assigned[name], float(value)):
            notices.append(
                f"The script sets {name} itself, so the parameter does not change the mesh. For "
                f"that, define it only by `DefineConstant[{name} = ...];`."
            )
        elif alike := [e for e in offered - parameters.keys() if e.lower() == name.lower()]:
            notices.append(
                f"The parameter {name} does not reach the script's constant {min(alike)}, since "
                "gmsh tells capitals from small letters."
            )
    return dict(sorted(found.items())), notices


def _declared(text: str) -> list[str]:
    return [name for name, _ in _ASSIGNMENT.findall(text)]


def _equals(text: str, value: float) -> bool:
    with suppress(ValueError):
        return float(text) == value
    return False
