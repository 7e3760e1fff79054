"""The checkpoint file, on one rank here and on several in test_ranks.py."""

import json
import os
import resource
import signal
import zipfile

import numpy as np
import pytest
from dolfinx import mesh as meshes
from mpi4py import MPI

from mesh_gen._collective import on_root
from stokes_gen import InputError, StokesGenError
from stokes_gen._flow import checkpoint as module
from stokes_gen._flow.checkpoint import FILE_NAME, Checkpoint, read_checkpoint, write_checkpoint
from stokes_gen._flow.signals import StopRequests
from stokes_gen._operator.spaces import taylor_hood

COMM = MPI.COMM_WORLD
NAMES = ["time", "probes/../a b/ü", "=1+1"]


@pytest.fixture
def folder(tmp_path):
    return COMM.bcast(tmp_path)


def spaces(comm=COMM, element="P2P1", dim=2, n=3, **options):
    create = meshes.create_unit_square if dim == 2 else meshes.create_unit_cube
    return taylor_hood(create(comm, *[n] * dim, **options), element)


def state(V, Q, time=0.5):
    """Fields that are functions of position, so that each rank knows what it must read."""
    x, y = (S.tabulate_dof_coordinates()[: S.dofmap.index_map.size_local] for S in (V, Q))
    u = x[:, : V.mesh.geometry.dim].ravel()
    history = {name: np.arange(6.0).reshape(3, 2) + i for i, name in enumerate(NAMES)}
    fields = {"u": u + time, "old u": np.sin(u)}, {"p": y @ [1, 10, 100]}
    return Checkpoint(time, 7, {"clock": np.array([1, np.inf])}, *fields, history)


def assert_holds(folder, V, Q, time=0.5):
    found, expected = read_checkpoint(folder, V, Q), state(V, Q, time)
    assert (found.time, found.step) == (time, 7)
    for group in ("numbers", "velocities", "pressures", "history"):
        assert list(getattr(found, group)) == list(getattr(expected, group))
        for name, values in getattr(expected, group).items():
            np.testing.assert_allclose(getattr(found, group)[name], values, atol=1e-13)


@pytest.mark.parametrize(("element", "dim"), [("P2P1", 2), ("P3P2", 2), ("P3P2", 3)])
def test_any_number_of_ranks_reads_what_any_other_wrote(folder, element, dim, monkeypatch):
    monkeypatch.setattr(module, "_BLOCK_ROWS", 40)
    shared, alone = spaces(COMM, element, dim), spaces(MPI.COMM_SELF, element, dim)
    write_checkpoint(folder, *shared, state(*shared))
    assert_holds(folder, *alone)
    COMM.barrier()
    on_root(COMM, lambda: write_checkpoint(folder, *alone, state(*alone, time=2.0)))
    assert_holds(folder, *shared, time=2.0)


@pytest.mark.parametrize(
    ("other", "message"),
    [
        ({"n": 4}, "another mesh: 18 cells in 2D, where this one has 32"),
        ({"diagonal": meshes.DiagonalType.left}, "another mesh: it lacks"),
        ({"element": "P3P2"}, "Restart with element=P2P1"),
    ],
)
def test_other_spaces_are_refused(folder, other, message):
    V, Q = spaces()
    write_checkpoint(folder, V, Q, state(V, Q))
    with pytest.raises(InputError, match=message):
        read_checkpoint(folder, *spaces(**other))


def test_damage_is_refused_or_harmless(folder):
    V, Q = spaces()
    with pytest.raises(InputError, match="has no checkpoint"):
        read_checkpoint(folder, V, Q)
    write_checkpoint(folder, V, Q, state(V, Q))
    path, refused = folder / FILE_NAME, 0
    whole = COMM.bcast(on_root(COMM, path.read_bytes))
    for at in np.random.default_rng(0).integers(len(whole), size=10):
        for content in (whole[:at], whole[:at] + bytes([whole[at] ^ 16]) + whole[at + 1 :]):
            on_root(COMM, lambda content=content: path.write_bytes(content))
            try:
                assert_holds(folder, V, Q)
            except InputError as error:
                refused += f"{path} is damaged" in str(error)
    assert refused >= 15


def test_a_newer_format_is_refused_by_name(folder):
    def write():
        with zipfile.ZipFile(folder / FILE_NAME, "w") as archive:
            archive.writestr("header.json", json.dumps({"format_version": 99}))

    on_root(COMM, write)
    with pytest.raises(InputError, match=f"{FILE_NAME} has the format version 99"):
        read_checkpoint(folder, *spaces())


@pytest.mark.parametrize("room", [0, 20_000])
def test_a_full_disk_leaves_the_last_checkpoint(folder, room):
    V, Q = spaces(n=20)
    write_checkpoint(folder, V, Q, state(V, Q))
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1]))
    try:
        with pytest.raises(StokesGenError, match=f"cannot write .*{FILE_NAME}"):
            write_checkpoint(folder, V, Q, state(V, Q, time=1.0))
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert_holds(folder, V, Q)
    assert os.listdir(folder) == [FILE_NAME]


def test_signals_are_recorded_and_their_handlers_restored():
    numbers = signal.SIGINT, signal.SIGTERM, signal.SIGUSR2
    before = [signal.getsignal(number) for number in numbers]
    with StopRequests() as stop:
        assert stop.received == 0
    assert [signal.getsignal(number) for number in numbers] == before

    try:
        with StopRequests() as stop:
            for number in (signal.SIGTERM, signal.SIGINT):
                signal.raise_signal(number)
        signal.raise_signal(signal.SIGTERM)  # A repeated request must not cost the result.
        assert stop.received == signal.SIGTERM
        assert signal.getsignal(signal.SIGINT) == before[0]
    finally:
        for number, handler in zip(numbers, before, strict=True):
            signal.signal(number, handler or signal.SIG_DFL)
