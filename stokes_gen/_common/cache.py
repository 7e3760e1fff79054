"""The folder of compiled code, shared by concurrent runs and safe against killed ones.

Each product is made under a name of its own and then renamed. So a finished one can be read without
a lock or the right to write, and a lock only keeps two processes from doing the same work.
"""

import fcntl
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from stokes_gen._common.errors import StokesGenError


def cache_folder(*parts: str) -> Path:
    """Return a folder below ``$STOKES_GEN_CACHE``, by default ``~/.cache/stokes-gen``."""
    default = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "stokes-gen"
    return Path(os.environ.get("STOKES_GEN_CACHE") or default).joinpath(*parts)


def draft_of(product: Path) -> Path:
    """Return a name beside a product that no other process uses."""
    return product.with_name(f"{product.name}.{uuid.uuid4().hex}.partial")


@contextmanager
def in_turn(product: Path) -> Iterator[None]:
    """Wait until no other process is making a product, if the file system has locks."""
    try:
        product.parent.mkdir(parents=True, exist_ok=True)
        lock = product.with_name(f"{product.name}.lock").open("w")
    except OSError as error:
        raise StokesGenError(
            f"cannot write the cache {product.parent}: {error.strerror}. Set STOKES_GEN_CACHE to a "
            "folder that all ranks can write."
        ) from None
    with lock:
        with suppress(OSError):
            fcntl.flock(lock, fcntl.LOCK_EX)
        yield
