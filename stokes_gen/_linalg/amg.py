"""Which algebraic multigrid runs, and how a PETSc PC becomes it.

``python -m stokes_gen._linalg.amg`` builds hypre ahead of its first use, if PETSc lacks it.
"""

import mesh_gen._stack  # noqa: F401  # isort: skip

import ctypes
import sys
from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from mesh_gen._collective import on_root
from stokes_gen._errors import InputError, StokesGenError
from stokes_gen._linalg import hypre
from stokes_gen._linalg.hypre_build import library_path
from stokes_gen._linalg.options import lent_options
from stokes_gen._timing import compiling

CHOICES = ("auto", "boomeramg", "gamg")


def choose_amg(choice: str, comm: MPI.Comm) -> tuple[str, list[str]]:
    """Return the multigrid that will run and any notices, building hypre if need be. Collective.

    Raises:
        StokesGenError: If "boomeramg" is asked for and cannot be had. Only "auto" falls back.
    """
    if choice not in CHOICES:
        raise InputError(f"unknown amg {choice!r}; choose from {', '.join(CHOICES)}")
    if choice == "gamg":
        return choice, []
    try:
        if not PETSc.Sys.hasExternalPackage("hypre"):
            _own_hypre(comm)
    except StokesGenError as error:
        if choice == "auto":
            return "gamg", [f"GAMG runs in place of the paper's BoomerAMG, because {error}"]
        raise StokesGenError(f"amg=boomeramg is not available: {error}") from None
    return "boomeramg", []


def set_up_boomeramg(pc: PETSc.PC, **settings: Any) -> None:
    """Make a PC that has its operators BoomerAMG, and set it up. Collective.

    Args:
        pc: Its options prefix lets a user override the settings.
        **settings: PETSc's ``-pc_hypre_boomeramg_*`` options, such as ``coarsen_type="HMIS"``.
    """
    if PETSc.Sys.hasExternalPackage("hypre"):
        pc.setType("hypre")
        pc.setHYPREType("boomeramg")
    else:
        pc.setType("python")
        pc.setPythonContext(hypre.BoomerAMG(_own_hypre(pc.comm.tompi4py())))
    # Keeping the restrictions changes no result, and saves transposed products in each cycle.
    settings = {"keeptranspose": "true", **settings}
    with lent_options(settings, f"{pc.getOptionsPrefix() or ''}pc_hypre_boomeramg_"):
        pc.setFromOptions()
        pc.setUp()


def hypre_version() -> str | None:
    """Return the version of the hypre that this process has loaded through the shell, if any."""
    return next(map(hypre.version, hypre.LOADED.values()), None)


def without_zeros(matrix: PETSc.Mat) -> PETSc.Mat:
    """Return a copy of a matrix without its stored zeros. Collective.

    DOLFINx stores full d × d blocks even where the components are not coupled, which would cost
    a multigrid cycle up to d times its due.
    """
    starts, columns, values = matrix.getValuesCSR()
    kept = values != 0
    starts = np.append(0, np.cumsum(kept))[starts].astype(starts.dtype)
    csr = starts, columns[kept], values[kept]
    return PETSc.Mat().createAIJ(matrix.sizes, matrix.getBlockSizes(), csr=csr, comm=matrix.comm)


def _own_hypre(comm: MPI.Comm) -> ctypes.CDLL:
    with compiling():
        path = comm.bcast(on_root(comm, library_path))
    failure = None
    try:
        library = hypre.load(path)
    except OSError as error:
        failure = f"hypre did not load ({error}); all ranks must see the same STOKES_GEN_CACHE"
    if first := next(filter(None, comm.allgather(failure)), None):
        raise StokesGenError(first)
    return library


if __name__ == "__main__":
    try:
        choose_amg("boomeramg", MPI.COMM_WORLD)
    except StokesGenError as problem:
        sys.exit(str(problem))
