"""Preconditioners that do to a job what a machine may do, at a known point of its set-up."""

import os
import signal
import time
from pathlib import Path

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from stokes_gen._solver.published.schur import lumped

LONG_SECONDS = 600


def _kill(victim):
    if MPI.COMM_WORLD.rank == victim:
        os.kill(os.getpid(), signal.SIGKILL)
    time.sleep(LONG_SECONDS)  # as if it waited for the dead rank


def kill_rank_0(blocks, **options):
    _kill(0)


def kill_rank_1(blocks, **options):
    _kill(1)


def warn(blocks, **options):
    """Slurm's warning that the time is nearly up."""
    os.kill(os.getppid(), signal.SIGUSR2)
    time.sleep(LONG_SECONDS)


def wait(blocks, **options):
    """Say so by the file ``waiting``, and go on once there is a file ``go``."""
    Path("waiting").touch()
    deadline = time.monotonic() + LONG_SECONDS
    while not Path("go").exists() and time.monotonic() < deadline:
        time.sleep(0.1)
    return lumped(blocks, **options)


def hoard(blocks, **options):
    """Hold 1 GiB."""
    held = np.ones(2**27)
    time.sleep(LONG_SECONDS)
    return held


def starve_petsc(blocks, **options):
    PETSc.Vec().createSeq(2**30, comm=PETSc.COMM_SELF)


def starve_hypre(blocks, **options):
    import ctypes

    ctypes.CDLL("libHYPRE.so").hypre_MAlloc(ctypes.c_size_t(2**33), 0)


def crash(blocks, **options):
    """As a library does that uses what malloc returns, unchecked."""
    os.kill(os.getpid(), signal.SIGSEGV)
