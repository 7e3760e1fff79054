"""Run under MPI by test_parallel.py, with an MPI whose messages may hold only a few bytes."""

import mesh_gen  # isort: skip

import pickle

import numpy as np
from mpi4py import MPI

from mesh_gen import _messages

LIMIT = 300


class Narrow(MPI.Intracomm):
    """Fails on a longer message, as MPI 3 does at 2 GiB."""

    parts = 0


def narrowed(name):
    def call(self, value, *args, **options):
        size = len(pickle.dumps(value)) if name.islower() else memoryview(value).nbytes
        assert size <= LIMIT, f"{name} was given {size} bytes"
        Narrow.parts += size == LIMIT
        return getattr(MPI.Intracomm, name)(self, value, *args, **options)

    return call


for name in ("send", "bcast", "scatter", "gather", "allgather", "Send", "Bcast"):
    setattr(Narrow, name, narrowed(name))
_messages._PART_BYTES = LIMIT

shared, whole = (mesh_gen.square(c, 0.08, 0) for c in (Narrow(MPI.COMM_WORLD), MPI.COMM_SELF))
assert Narrow.parts > 1
mine, every = (each.mesh.topology.original_cell_index for each in (shared, whole))
ours, theirs = (each.mesh.geometry.x[each.mesh.geometry.dofmaps[0]] for each in (shared, whole))
np.testing.assert_array_equal(ours, theirs[np.argsort(every)][mine])
for a, b in zip(shared.boundaries, whole.boundaries, strict=True):
    assert (a.name, a.count) == (b.name, b.count)
    np.testing.assert_array_equal(a.box, b.box)
print("agreed")
