"""Free the parallel PETSc objects that Python has dropped.

Destroying one takes all ranks, so petsc4py only notes it on its communicator until
``garbage_cleanup`` is called there. Two kinds would still be lost: those of a mesh that is gone
too, and those that are dropped during the clean-up itself, as a shell's contents are.
"""

import weakref
from typing import Any

from dolfinx.mesh import Mesh
from mpi4py import MPI
from petsc4py import PETSc

_communicators: list[tuple[weakref.ref[Mesh], PETSc.Comm]] = []

postponed: list[Any] = []
"""What a dying shell held, to be dropped between two clean-ups."""


def free_dropped(mesh: Mesh) -> None:
    """Free what belongs to this mesh, and to any earlier one on the same ranks. Collective."""
    comm = mesh.comm
    if comm.size == 1:
        return
    if not any(known() is mesh for known, _ in _communicators):
        _communicators.append((weakref.ref(mesh), PETSc.Comm(comm).duplicate()))
    ours = [each for each in _communicators if comm.Compare(each[1].tompi4py()) == MPI.CONGRUENT]
    while True:
        postponed.clear()
        for _, own in ours:
            PETSc.garbage_cleanup(own)
        if not comm.allreduce(len(postponed)):
            break
    gone = zip(*comm.allgather([known() is None for known, _ in ours]), strict=True)
    for entry, on_each_rank in zip(ours, gone, strict=True):
        if all(on_each_rank):
            _communicators[:] = [each for each in _communicators if each is not entry]
            entry[1].destroy()
