"""Files that are whole or absent, whenever the process dies or the disk fills."""

import errno
import os
import uuid
from collections.abc import Buffer, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from stokes_gen._common.errors import StokesGenError

_OWNER = ".owner"
_GONE = errno.ENOENT, errno.ENOTDIR, errno.ESTALE

claims: dict[Path, bytes] = {}
"""The folders that this run owns, with their marks. A process that writes for it gets a copy."""


class OutputError(StokesGenError):
    """A file that could not be written."""


class BusyError(StokesGenError):
    """A folder that another run is writing to, or that is no longer the one this run claimed."""


@contextmanager
def owning(folder: Path) -> Iterator[None]:
    """Mark a folder as this run's. In the block, nothing is written there once the mark is gone.

    A lock cannot tell that: it stays with a deleted folder, whose name another run may then take.
    """
    folder, mark = folder.absolute(), uuid.uuid4().hex.encode()
    with writing(folder):
        (folder / _OWNER).unlink(missing_ok=True)  # that of a killed run
        (folder / _OWNER).write_bytes(mark)
    claims[folder] = mark
    try:
        yield
    finally:
        with suppress(BusyError, OSError):
            check_owned(folder)
            (folder / _OWNER).unlink()
        del claims[folder]


def check_owned(path: Path) -> None:
    """Refuse a path in a folder that this run has claimed, and since lost.

    Raises:
        BusyError: If so.
    """
    for folder, mark in list(claims.items()):  # Another thread may claim one meanwhile.
        if not path.absolute().is_relative_to(folder):
            continue
        try:
            found = (folder / _OWNER).read_bytes()
        except OSError as error:
            if error.errno not in _GONE:
                continue  # The write itself will tell what is wrong.
            found = None
        if found != mark:
            fate = "was deleted or moved" if found is None else "was taken over by another run"
            raise BusyError(f"{folder} {fate} during this run, which stops and writes no more")


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn the system's refusal into a message that names ``path``. Keep out of lost folders."""
    check_owned(path)
    try:
        yield
    except OSError as error:
        check_owned(path)
        raise OutputError(f"cannot write {path}: {error.strerror or error}") from None


@contextmanager
def replacing(path: Path, *, durable: bool = True) -> Iterator[BinaryIO]:
    """Yield a file that takes the place of ``path`` by a rename, once the block ends well.

    Its folder is made if need be. Whoever has the old file open keeps reading it, and blocks
    nothing.

    Args:
        durable: Wait until the data are on the disk, so that they survive a power cut too.

    Raises:
        OutputError: If it cannot be written. An earlier file of that name stays as it was.
        BusyError: If this run has lost the folder.
    """
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with partial.open("wb") as file:
                yield file
                if durable:
                    file.flush()
                    os.fsync(file.fileno())
            check_owned(path)
            partial.replace(path)
        except BaseException:
            with suppress(OSError):
                partial.unlink()
            raise


def write_atomically(path: Path, *parts: Buffer, durable: bool = True) -> None:
    """Replace ``path`` with the joined ``parts``, as ``replacing`` does."""
    with replacing(path, durable=durable) as file:
        file.writelines(parts)
