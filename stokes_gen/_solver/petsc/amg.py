"""Which algebraic multigrid runs, and how a PETSc PC becomes it."""

import ctypes
from typing import Any

import numpy as np
from petsc4py import PETSc

from stokes_gen._common.errors import InputError
from stokes_gen._solver.petsc.options import lent_options

CHOICES = ("auto", "boomeramg", "gamg")


def choose_amg(choice: str) -> tuple[str, list[str]]:
    """Return the multigrid that will run, and a notice if that is not the one asked for."""
    if choice not in CHOICES:
        raise InputError(f"unknown amg {choice!r}; choose from {', '.join(CHOICES)}")
    if choice == "gamg":
        return choice, []
    if PETSc.Sys.hasExternalPackage("hypre"):
        return "boomeramg", []
    return "gamg", [
        "GAMG runs in place of the paper's BoomerAMG, because this PETSc was built without hypre. "
        "conda-forge's has it: use scripts/run, or an environment made from environment.yml"
    ]


def hypre_version() -> str:
    """Return the version of the hypre that PETSc is linked to, which petsc4py does not tell."""
    parts = [ctypes.c_int() for _ in range(3)]
    try:
        ctypes.CDLL(PETSc.__file__).HYPRE_VersionNumber(*map(ctypes.byref, parts), None)
    except (AttributeError, OSError):  # linked statically
        return "unknown"
    return ".".join(str(part.value) for part in parts)


def set_up_boomeramg(pc: PETSc.PC, **settings: Any) -> None:
    """Make a PC that has its operators BoomerAMG, and set it up. Collective.

    Args:
        pc: Its options prefix lets a user override the settings.
        **settings: PETSc's ``-pc_hypre_boomeramg_*`` options, such as ``coarsen_type="HMIS"``.
    """
    pc.setType("hypre")
    pc.setHYPREType("boomeramg")
    # Keeping the restrictions changes no result, and saves transposed products in each cycle.
    settings = {"keeptranspose": "true", **settings}
    with lent_options(settings, f"{pc.getOptionsPrefix() or ''}pc_hypre_boomeramg_"):
        pc.setFromOptions()
        pc.setUp()


def without_zeros(matrix: PETSc.Mat, *, scalar: bool = False) -> PETSc.Mat:
    """Return a copy of a matrix without its stored zeros. Collective.

    DOLFINx stores full d × d blocks even where the components are not coupled, which would cost
    a multigrid cycle up to d times its due.

    Args:
        scalar: Drop the block size too, by which multigrid tells the components apart.
    """
    starts, columns, values = matrix.getValuesCSR()
    kept = values != 0
    starts = np.append(0, np.cumsum(kept))[starts].astype(starts.dtype)
    csr = starts, columns[kept], values[kept]
    block_sizes = 1 if scalar else matrix.getBlockSizes()
    return PETSc.Mat().createAIJ(matrix.sizes, block_sizes, csr=csr, comm=matrix.comm)
