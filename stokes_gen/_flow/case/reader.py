"""Find a case file, read it, and lay the command line's keys over it."""

import os
import stat
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import yaml

from stokes_gen._common.conf_folder import CONF
from stokes_gen._common.errors import InputError
from stokes_gen._common.text import brief, suggestion
from stokes_gen._flow.case import document
from stokes_gen._flow.case.model import Case
from stokes_gen._flow.case.schema import build_case
from stokes_gen._flow.keys import NAMED, keyword

# A mapping for one of these replaces the file's, since two laws do not mix.
_WHOLE = ("mu", "permeability")

_SHORT_FORMS = {
    ("mesh", 1): "file",
    ("tables", 2): "file",
    ("view", 1): "frame",
    ("turbulence", 1): "model",
}
"""The key that a value stands for in the place of a mapping, by the first key and the depth."""


def examples() -> dict[str, Path]:
    """Return the example cases by name, from the installed package or the source tree."""
    return {path.stem: path for path in sorted((CONF / "examples").glob("*.yaml"))}


def read_case(path: str | os.PathLike[str], overrides: Mapping[str, Any] | None = None) -> Case:
    """Read a case file.

    Args:
        path: The file or, if there is no such file, the name of an example.
        overrides: Values that win over the file's, by dotted keys or in nested mappings. A
            ``mesh.file`` among them is relative to the working folder.

    Raises:
        InputError: With the file and the key, if a key or a value is wrong.
    """
    path = Path(os.path.expanduser(path))  # Path's own raises for ~nobody.
    if not os.path.isfile(path):
        path = examples().get(keyword(path), path)
    source = str(path)
    text, notices = document.decode(_read_bytes(path), source)
    data = document.load(text, source)
    if not isinstance(data, dict):
        raise InputError(
            f"{source}: expected a case, with keys such as mesh, mu and boundaries, but found "
            + brief(data)
        )
    for keys, value in _leaves(overrides or {}):
        keys = ["mesh", "file"] if keys == ["mesh"] else keys
        if keys[0] == "tables" and len(keys) == 2 and isinstance(value, str):
            keys = [*keys, "file"]
        table = keys[::2] == ["tables", "file"]
        if (table or keys in (["mesh", "file"], ["mesh", "tags"])) and value is not None:
            value = os.path.abspath(os.path.expanduser(str(value)))
        data = _overridden(data, keys, value, source)

    case = build_case(data, source, path.parent)
    if case.mesh is None:
        raise InputError(f"{source}: mesh: this key needs a value")
    for key, file in (("file", case.mesh.file), ("tags", case.mesh.tags)):
        if file is not None:
            if not (os.path.isfile(file) or os.path.isdir(file)):
                raise InputError(f"{source}: mesh: {_missing(file)}")
            data = _overridden(data, ["mesh", key], str(file), source)
    for name, each in case.tables.items():
        data = _overridden(data, ["tables", name, "file"], str(each.file), source)
    text = yaml.safe_dump(data, sort_keys=False, allow_unicode=True, default_flow_style=None)
    return replace(case, notices=(*notices, *case.notices), text=text)


def check_same_shape(earlier: Path, shape: Mapping[str, float]) -> None:
    """Refuse a restart from a case that gave the mesh's script other values, if that is known."""
    try:
        before = read_case(earlier).parameters
    except InputError:
        return
    for name, value in shape.items():
        if before.get(name, value) != value:
            raise InputError(
                f"restart: {earlier.parent} has the mesh of {name} = {before[name]:.12g}, and "
                f"{name} = {value:.12g} gives another shape. Run without restart"
            )


def _read_bytes(path: Path) -> bytes:
    try:
        if not stat.S_ISREG(path.stat().st_mode):
            raise InputError(f"{path} is not a file; case= takes a YAML file")
        with path.open("rb") as file:
            data = file.read(document.MAX_BYTES + 1)
    except FileNotFoundError:
        raise InputError(
            f"case: {_missing(path)} The examples are {', '.join(examples())}."
        ) from None
    except OSError as error:
        raise InputError(f"cannot read the case {path}: {error.strerror}") from None
    if data.lstrip().startswith(b"$MeshFormat") or path.suffix.lower() in (".geo", ".xdmf"):
        raise InputError(f"{path} is a mesh. case= takes a YAML file, whose key mesh names it.")
    if len(data) > document.MAX_BYTES:
        raise InputError(f"{path}: a case file may have {document.MAX_BYTES // 1024} KiB at most")
    return data


def _missing(path: Path) -> str:
    """Say that a file is not there, and name those like it that are."""
    try:
        others = [each.name for each in path.parent.iterdir() if each.suffix == path.suffix]
    except (OSError, ValueError):
        others = []
    advice = suggestion(path.name, sorted(others)) if others and path.suffix else ""
    return f"there is no file {str(path)[:500]}. {advice}".strip()


def _leaves(
    overrides: Mapping[str, Any], above: tuple[str, ...] = ()
) -> Iterator[tuple[list[str], Any]]:
    """Yield each override with its keys. A boundary's condition, or a cut, is replaced whole."""
    for key, value in overrides.items():
        keys = [*above, *([str(key)] if above else str(key).split("."))]
        keys[0] = keyword(keys[0])
        if keys[0] == "boundaries" and len(keys) == 3:
            yield (keys, value) if keys[2] in ("profile", "mu") else (keys[:2], {keys[2]: value})
        elif keys[:2] == ["view", "cut"] and len(keys) == 3:
            yield keys[:2], None if value is None else {keys[2]: value}
        elif isinstance(value, Mapping) and len(keys) == 1 and keys[0] not in _WHOLE:
            yield from _leaves(value, tuple(keys))
        else:
            yield keys, list(value) if isinstance(value, tuple) else value


def _overridden(data: dict[str, Any], keys: list[str], value: Any, source: str) -> dict[str, Any]:
    """Return a copy of the case's tree with one value set, or removed if it is None."""

    def set_below(tree: Any, depth: int) -> dict[str, Any]:
        if not isinstance(tree, dict):
            short = _SHORT_FORMS.get((keys[0], depth))
            tree = {short: tree} if short and tree is not None else {}
        fold = str.casefold if depth == 1 and keys[0] in NAMED else keyword
        key = next((each for each in tree if fold(each) == fold(keys[depth])), keys[depth])
        if depth == 1 and keys[0] == "parameters" and key not in tree:
            advice = suggestion(key, tree) if tree else "It has none."
            raise InputError(
                f"{source}: parameters.{key}: the case has no such parameter. {advice}"
            )
        new = value if depth + 1 == len(keys) else set_below(tree.get(key), depth + 1)
        return {k: v for k, v in (tree | {key: new}).items() if k != key or new is not None}

    return set_below(data, 0)
