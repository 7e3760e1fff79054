"""Files that are whole or absent, whenever the process dies or the disk fills."""

import os
from collections.abc import Buffer, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from stokes_gen._common.errors import StokesGenError


class OutputError(StokesGenError):
    """A file that could not be written."""


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn the system's refusal into a message that names ``path``."""
    try:
        yield
    except OSError as error:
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
            partial.replace(path)
        except BaseException:
            with suppress(OSError):
                partial.unlink()
            raise


def write_atomically(path: Path, *parts: Buffer, durable: bool = True) -> None:
    """Replace ``path`` with the joined ``parts``, as ``replacing`` does."""
    with replacing(path, durable=durable) as file:
        file.writelines(parts)
