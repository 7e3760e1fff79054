"""Keep gmsh's part of a built-in mesh, since a sweep asks for the same one again and again."""

import hashlib
import importlib.util
import os
import pickle
from contextlib import suppress
from pathlib import Path

from mesh_gen._coarse import CoarseMesh
from mesh_gen._sources import unit_box

_MOST_CELLS = 100_000  # 13 MB


def cached_box(dim: int, size: float, folder: Path, algorithm: str = "frontal") -> CoarseMesh:
    """Return the unrefined square or cube, from a folder if the same code has made it before."""
    gmsh = importlib.util.find_spec("gmsh")
    code = [*Path(__file__).parent.rglob("*.py")]
    code += [Path(gmsh.origin)] if gmsh and gmsh.origin else []
    key = dim, size, algorithm, sorted((str(file), file.stat().st_mtime_ns) for file in code)
    path = folder / hashlib.sha256(repr(key).encode()).hexdigest()[:24]
    with suppress(OSError):
        stored = path.read_bytes()
        if hashlib.sha256(stored[32:]).digest() == stored[:32]:  # so half a file does no harm
            return pickle.loads(stored[32:])
    coarse = unit_box(dim, size, algorithm)
    if len(coarse.cells) <= _MOST_CELLS:
        data = pickle.dumps(coarse)
        with suppress(OSError):  # It only saves time.
            os.makedirs(folder, exist_ok=True)
            path.write_bytes(hashlib.sha256(data).digest() + data)
    return coarse
