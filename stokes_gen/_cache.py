"""The folder of compiled code, shared by concurrent runs and safe against killed ones."""

import fcntl
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from stokes_gen._errors import StokesGenError


def cache_folder(*parts: str) -> Path:
    """Return a folder below ``$STOKES_GEN_CACHE``, by default ``~/.cache/stokes-gen``."""
    default = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "stokes-gen"
    return Path(os.environ.get("STOKES_GEN_CACHE") or default).joinpath(*parts)


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Create ``folder`` and hold its lock, which the system releases if the process dies."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = (folder / "lock").open("w")
    except OSError as error:
        raise StokesGenError(
            f"cannot write the cache {folder}: {error.strerror}. Set STOKES_GEN_CACHE to a "
            "folder that all ranks can write."
        ) from None
    with lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        yield
