"""Where coarse meshes come from: the built-in shapes and users' files. Serial."""

import hashlib
import math
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from numbers import Real
from pathlib import Path

import numpy as np

from mesh_gen._base_section import unpacked_base
from mesh_gen._clean import clean
from mesh_gen._coarse import CoarseMesh, Geometry
from mesh_gen._constants import reaching
from mesh_gen._elements import flattened
from mesh_gen._errors import MeshError
from mesh_gen._formats import read_raw
from mesh_gen._formats.geo import Check, SizeField, mesh_script
from mesh_gen._raw import RawMesh
from mesh_gen._unfold import unfolded
from mesh_gen._words import printable

type PathLike = str | os.PathLike[str]
type Regions = str | int | Sequence[str | int] | None

_SQUARE = """
Rectangle(1) = {0, 0, 0, 1, 1};
Physical Curve("left", 1) = {4};    Physical Curve("right", 2) = {2};
Physical Curve("bottom", 3) = {1};  Physical Curve("top", 4) = {3};
"""
_CUBE = """
Box(1) = {0, 0, 0, 1, 1, 1};
Physical Surface("left", 1) = {1};    Physical Surface("right", 2) = {2};
Physical Surface("bottom", 3) = {3};  Physical Surface("top", 4) = {4};
Physical Surface("back", 5) = {5};    Physical Surface("front", 6) = {6};
"""

ALGORITHMS = {"frontal": 6, "delaunay": 5, "meshadapt": 1}
"""gmsh's numbers for its ways to fill a surface with triangles. The first is its default."""


def unit_box(dim: int, size: float, algorithm: str = "frontal") -> CoarseMesh:
    """Mesh the unit square or cube with gmsh."""
    script = f"""
        SetFactory("OpenCASCADE");
        {_SQUARE if dim == 2 else _CUBE}
        Mesh.MeshSizeMin = {size!r};
        Mesh.MeshSizeMax = {size!r};
        Mesh.Algorithm = {ALGORITHMS[algorithm]};
    """
    with blaming("the unit square" if dim == 2 else "the unit cube"):
        return clean(mesh_script(script.encode()))


def load(
    path: PathLike,
    regions: Regions = None,
    tags: PathLike | None = None,
    check: Check | None = None,
    size: float | None = None,
    scale: float | None = None,
    for_layers: bool = False,
    constants: Mapping[str, float] | None = None,
) -> CoarseMesh:
    """Read and check a file, given the values of some constants that a script declares."""
    with blaming(path):
        if isinstance(regions, str | int):
            regions = [regions]
        if regions is not None and len(regions) == 0:
            raise MeshError("`regions` is empty; name at least one, or leave it out.")
        second = None if tags is None else Path(tags).expanduser()
        size = None if size is None else positive(size, "the cell size")
        scale = 1.0 if scale is None else positive(scale, "the scale")
        file = Path(path).expanduser().absolute()
        raw = read_raw(Path(path).expanduser(), second, check, size, None, for_layers, constants)
        if constants and not raw.generated:
            raw = read_raw(file, second, check, size)
            raw.notices.append("No parameter reaches the script, since it merges a finished mesh.")
        with np.errstate(over="ignore"):
            mesh = clean(replace(raw, points=scale * raw.points), regions)
        if raw.base and regions is None and scale == 1:
            return replace(mesh, base=unpacked_base(raw.base, mesh))
        if not raw.generated:
            return mesh
        frame = _frame(raw, mesh.dim, scale)
        geometry = Geometry(file, _digest(file), regions, size, scale, frame, constants or {})
        return replace(mesh, geometry=geometry)


def load_again(geometry: Geometry, field: SizeField) -> CoarseMesh:
    """Mesh a geometry with other sizes. The notices leave out what the first reading has said."""
    with blaming(geometry.path):
        check_unchanged(geometry)
        raw = read_raw(geometry.path, None, None, geometry.size, field, False, geometry.parameters)
        raw.notices = []
        raw = unfolded(raw)
        mesh = clean(replace(raw, points=geometry.scale * raw.points), geometry.regions)
    return replace(mesh, notices=raw.notices, changes=raw.notices, geometry=geometry)


def check_unchanged(geometry: Geometry) -> None:
    """Refuse a file that is no longer the one that was read."""
    if _digest(geometry.path) != geometry.digest:
        raise MeshError("the file has changed since it was read.")


def _digest(file: Path) -> str:
    return hashlib.sha256(file.read_bytes()).hexdigest()


def _frame(raw: RawMesh, dim: int, scale: float) -> np.ndarray:
    """Return the mesh's axes and origin in the file, where a 2D mesh may lie in any plane."""
    frame = np.vstack([np.eye(3)[:dim], np.zeros(3)])
    if dim == 2:
        used = np.zeros(len(raw.points), dtype=bool)
        for block in raw.blocks:
            used[block.nodes] |= block.dim == dim
        if (x := raw.points[used])[:, 2].any():
            flat = np.column_stack([flattened(raw, used, [])[used], np.ones(len(x))])
            frame = np.linalg.lstsq(flat, x)[0]
    frame[:dim] /= scale
    return frame


def positive(number: float, what: str) -> float:
    """Return a number that a caller gave, or refuse it."""
    if isinstance(number, bool) or not isinstance(number, Real) or not 0 < number < math.inf:
        raise MeshError(f"{what} must be a positive number, not {number!r}.")
    return float(number)


def count_cells(
    path: PathLike,
    *,
    regions: Regions = None,
    tags: PathLike | None = None,
    size: float | None = None,
    parameters: Mapping[str, float] | None = None,
) -> tuple[int, int]:
    """Return the number of a file's cells and their dimension. Needs neither DOLFINx nor MPI.

    The arguments are those of ``read``.
    """
    with blaming(path):
        constants = reaching(path, parameters or {})[0]
    coarse = load(path, regions, tags, size=size, constants=constants)
    return len(coarse.cells), coarse.dim


@contextmanager
def blaming(source: PathLike) -> Iterator[None]:
    """Open every refusal with the mesh's name, and make the system's failures refusals too."""
    name = printable(str(source))
    try:
        yield
    except MeshError as error:
        raise MeshError(f"{name}: {error}") from None
    except OSError as error:
        other = f" ({error.filename})" if error.filename not in (None, str(source)) else ""
        raise MeshError(f"{name}: {error.strerror or error}{other}.") from None
    except MemoryError:
        raise MeshError(
            f"{name}: it does not fit in memory, or a count in it is damaged."
        ) from None
