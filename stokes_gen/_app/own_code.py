"""The user's own code in a run: its files, a digest of them, and its place in a traceback.

Nothing is imported to find it, so that a sweep can be planned without running any of it.
"""

import ast
import hashlib
import importlib.util
import site
import sys
import sysconfig
import traceback
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cache
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path

OURS = ("stokes_gen", "mesh_gen")

_DIGITS = 8


def digest(targets: Iterable[str]) -> str | None:
    """Return a name for some functions' modules and all that they import, libraries aside.

    Comments and layout do not count. Without any code of the user's it is None.
    """
    if not (own := sorted(each for each in targets if each.partition(".")[0] not in OURS)):
        return None
    # The package of a target is the user's even if it has been installed.
    packages = {target.partition(".")[0] for target in own}
    waiting, sources = [target.rpartition(".")[0] for target in own], dict[str, str]()
    while waiting:
        if (name := waiting.pop()) in sources or not (spec := _find(name)):
            continue
        file = Path(spec.origin) if spec.has_location and spec.origin else None
        if file and (name.partition(".")[0] in packages or is_own(file)):
            sources[name], imported = _read(file, spec.parent or "")
            waiting += imported
        waiting.append(name.rpartition(".")[0])
    return hashlib.sha256(repr([own, sorted(sources.items())]).encode()).hexdigest()[:_DIGITS]


def is_own(file: Path) -> bool:
    """Return whether a file is neither this program's nor an installed library's."""
    return file.is_file() and not any(map(file.resolve().is_relative_to, _libraries()))


def place(error: BaseException, targets: Iterable[str]) -> str | None:
    """Return the last line of the user's code that an exception has passed through."""
    packages = {target.partition(".")[0] for target in targets} - set(OURS)
    found = None
    for frame, number in traceback.walk_tb(error.__traceback__) if packages else ():
        file, module = Path(frame.f_code.co_filename), str(frame.f_globals.get("__name__"))
        if module.partition(".")[0] in packages or (found and is_own(file)):
            line = traceback.FrameSummary(str(file), number, "").line
            found = f"{file}, line {number}" + (f": {line}" if line else "")
    return found


@cache
def _libraries() -> list[Path]:
    folders = [sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "purelib", "platlib")]
    folders += [*site.getsitepackages(), site.getusersitepackages()]
    folders += [each for each in sys.path if each.endswith(("site-packages", "dist-packages"))]
    top = Path(__file__).parents[2]
    folders += [str(top / name) for name in OURS]
    return [Path(each).resolve() for each in folders]


def _find(name: str) -> ModuleSpec | None:
    """Look for a module as a builder's import does: on the path, then in the working folder."""
    parent, _, last = name.rpartition(".")
    if not last:
        return None
    if parent:
        package = _find(parent)
        folders = package and package.submodule_search_locations
        # The last name alone, since a namespace package would look for its parent among modules.
        found = PathFinder.find_spec(last, list(folders)) if folders else None
        if found:
            found.name = name
        return found
    with suppress(ImportError, ValueError):
        return importlib.util.find_spec(name) or PathFinder.find_spec(name, [str(Path.cwd())])
    return None


def _read(file: Path, package: str) -> tuple[str, list[str]]:
    """Return a module's code in one spelling, and the names that it may import."""
    try:
        return _parsed(file.read_bytes(), package)
    except OSError:
        return "", []  # The job will say what is wrong with it.


@cache
def _parsed(content: bytes, package: str) -> tuple[str, list[str]]:
    try:
        tree = ast.parse(content)
        return ast.unparse(tree), list(_imports(tree, package))
    except (SyntaxError, ValueError, RecursionError):  # also a compiled module
        return hashlib.sha256(content).hexdigest(), []


def _imports(tree: ast.AST, package: str) -> Iterator[str]:
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            with suppress(ImportError):
                module = importlib.util.resolve_name(
                    "." * node.level + (node.module or ""), package
                )
                yield from (module, *(f"{module}.{alias.name}" for alias in node.names))
