"""Make a job's mesh. gmsh's part of a built-in one is cached, since a sweep needs it often."""

import hashlib
import importlib.util
import pickle
from contextlib import suppress
from pathlib import Path

from mpi4py import MPI

import mesh_gen
from mesh_gen._build import _build
from mesh_gen._coarse import CoarseMesh
from mesh_gen._sources import unit_box
from stokes_gen._app import memory
from stokes_gen._app.settings import Settings
from stokes_gen._cache import cache_folder
from stokes_gen._results.files import OutputError, write_atomically

_MOST_CACHED_CELLS = 100_000  # 13 MB


def make_mesh(settings: Settings, comm: MPI.Comm, ranks_here: int) -> mesh_gen.Domain:
    """Read or build the mesh, and refine it unless the job would not fit in memory. Collective."""

    def check(cells: int, dim: int) -> None:
        memory.check(settings, cells, dim, ranks_here)

    mesh = settings.mesh
    if mesh.file:
        regions, tags = mesh.regions, mesh.tags
        return mesh_gen.read(mesh.file, comm, mesh.refine, regions=regions, tags=tags, check=check)
    size, (cells, dim) = mesh.size, memory.box_cells(mesh)
    assert size
    if cells > _MOST_CACHED_CELLS:
        make = mesh_gen.square if dim == 2 else mesh_gen.cube
        return make(comm, size, mesh.refine, check=check)
    return _build(lambda: cached_box(dim, size), f"the unit {mesh.shape}", comm, mesh.refine, check)


def cached_box(dim: int, size: float) -> CoarseMesh:
    """Return the unrefined square or cube, from the cache if the same code has made it before."""
    gmsh = importlib.util.find_spec("gmsh")
    code = [*Path(mesh_gen.__file__).parent.rglob("*.py")]
    code += [Path(gmsh.origin)] if gmsh and gmsh.origin else []
    key = dim, size, sorted((str(file), file.stat().st_mtime_ns) for file in code)
    path = cache_folder("meshes", hashlib.sha256(repr(key).encode()).hexdigest()[:24])
    with suppress(OSError):
        stored = path.read_bytes()
        if hashlib.sha256(stored[32:]).digest() == stored[:32]:
            return pickle.loads(stored[32:])
    coarse = unit_box(dim, size)
    data = pickle.dumps(coarse)
    with suppress(OutputError):  # It only saves time.
        write_atomically(path, hashlib.sha256(data).digest(), data, durable=False)
    return coarse
