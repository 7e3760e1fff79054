"""The adapted mesh in a run's folder, which belongs to the checkpoint beside it."""

import os
from contextlib import suppress
from pathlib import Path

from dolfinx import fem

import mesh_gen
from mesh_gen import Domain
from stokes_gen._common.errors import InputError
from stokes_gen._common.files import OutputError
from stokes_gen._common.ranks import from_root, on_root
from stokes_gen._flow.boundaries.assignment import with_thin_walls
from stokes_gen._flow.case.model import Case
from stokes_gen._flow.checkpoint import Checkpoint, stored_cells, write_checkpoint

FILE_NAME = "adapted.msh"
_NEXT = ".adapted.next.msh"
"""The mesh has this name until its checkpoint is written, so that a kill leaves a matching pair."""


def write_with_mesh(
    folder: Path,
    domain: Domain | None,
    V: fem.FunctionSpace,
    Q: fem.FunctionSpace,
    checkpoint: Checkpoint,
) -> None:
    """Replace the folder's checkpoint and its mesh if one is given. Collective."""

    def rename() -> None:
        try:
            os.replace(folder / _NEXT, folder / FILE_NAME)
        except OSError as error:
            raise OutputError(f"cannot write {folder / FILE_NAME}: {error.strerror}") from None

    if domain:
        mesh_gen.write(domain, folder / _NEXT)
    write_checkpoint(folder, V, Q, checkpoint)
    if domain:
        on_root(domain.mesh.comm, rename)


def adapted_domain(folder: Path, case: Case, domain: Domain) -> Domain | None:
    """Return the mesh of a folder's checkpoint, if the run has adapted its own. Collective."""
    comm = domain.mesh.comm

    def candidates() -> tuple[list[Path], int]:
        paths = [path for name in (FILE_NAME, _NEXT) if (path := folder / name).is_file()]
        with suppress(InputError):  # Reading the checkpoint will say what is wrong with it.
            return paths, stored_cells(folder) if paths else 0
        return [], 0

    paths, cells = from_root(comm, candidates)
    for path in paths:
        found = with_thin_walls(case, mesh_gen.read(path, comm))
        if found.mesh.topology.index_map(found.mesh.topology.dim).size_global == cells:
            found.parameters = domain.parameters  # The file keeps their shape, but not them.
            return found
    return None
