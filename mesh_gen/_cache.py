"""Keep what gmsh has meshed, since a sweep or a rerun asks for the same mesh again and again."""

import hashlib
import importlib.util
import os
import pickle
import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from mesh_gen._coarse import CoarseMesh
from mesh_gen._errors import MeshError
from mesh_gen._formats import format_of
from mesh_gen._formats.text import normalized

_MOST_CELLS = 100_000  # 13 MB, or 40 MB if they are curved

_MOST_MESHES = 32
"""Beyond so many, the one that was used longest ago makes room."""

_OUTSIDE = re.compile(
    rb"Include|Merge|File|Import|Save|Print|Plugin|Env|System|Onelab|Rand|Today|"
    rb"Get(Number|String|Value)|Directory|DirName|AbsolutePath"
)
"""With any of these words, a script may read or change something besides its own text."""


def cached(
    folder: str | os.PathLike[str] | None, key: object, make: Callable[[], CoarseMesh]
) -> CoarseMesh:
    """Return what ``make`` returns, from a folder if the same code has made it for the same key."""
    if not folder or key is None:
        return make()
    gmsh = importlib.util.find_spec("gmsh")
    code = [*Path(__file__).parent.rglob("*.py")]
    code += [Path(gmsh.origin)] if gmsh and gmsh.origin else []
    key = key, sorted((str(file), file.stat().st_mtime_ns) for file in code)
    path = Path(folder, hashlib.sha256(ascii(key).encode()).hexdigest()[:24] + ".pickle")
    with suppress(OSError):
        stored = path.read_bytes()
        if hashlib.sha256(stored[32:]).digest() == stored[:32]:  # so half a file does no harm
            with suppress(OSError):
                os.utime(path)
            return pickle.loads(stored[32:])
    coarse = make()
    if len(coarse.cells) <= _MOST_CELLS:
        data = pickle.dumps(coarse)
        with suppress(OSError):  # It only saves time.
            os.makedirs(folder, exist_ok=True)
            path.write_bytes(hashlib.sha256(data).digest() + data)
            ours = path.parent.glob("[0-9a-f]" * 24 + ".pickle")
            for old in sorted(ours, key=os.path.getmtime)[:-_MOST_MESHES]:
                old.unlink()
    return coarse


def geometry_key(path: str | os.PathLike[str], *options: object) -> object:
    """Return a key for a geometry that is all in one file, and None for any other source."""
    with suppress(OSError, MeshError, RuntimeError):  # Reading it will say what is wrong.
        file = Path(path).expanduser()
        if (name := format_of(file)) in ("gmsh script", "STEP", "STL"):
            data = file.read_bytes()
            if name != "gmsh script" or not _OUTSIDE.search(normalized(data)):
                return name, hashlib.sha256(data).hexdigest(), options
    return None
