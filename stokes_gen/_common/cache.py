"""The folder of compiled code, shared by concurrent runs and safe against killed ones.

Each product is made under a name of its own and then renamed. So a finished one can be read without
a lock or the right to write, and a lock only keeps two processes from doing the same work.
"""

import fcntl
import hashlib
import os
import platform
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

from stokes_gen._common.errors import StokesGenError

_OF_PROCESSOR = (
    *("vendor_id", "cpu family", "model", "model name", "flags"),  # x86
    *("CPU implementer", "CPU part", "Features"),  # Arm
    *("cpu", "isa", "features"),  # POWER, RISC-V and IBM Z
)
"""The entries of /proc/cpuinfo that tell instruction sets apart, and do not change by the hour."""


def cache_folder(*parts: str) -> Path:
    """Return a folder below ``$STOKES_GEN_CACHE``, by default ``~/.cache/stokes-gen``."""
    if own := os.environ.get("STOKES_GEN_CACHE"):
        return Path(own, *parts)
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "stokes-gen", *parts)


def compiled_folder(kind: str, *recipe: object) -> Path:
    """Return the folder of what is compiled from a recipe, on nodes like this one.

    The flags cannot show whether a product is portable: a cluster's compiler may be a wrapper that
    adds its own. So unlike nodes never share one.
    """
    key = "\0".join(map(str, (*recipe, _node()))).encode(errors="backslashreplace")
    return cache_folder(kind, hashlib.sha256(key).hexdigest()[:24])


@cache
def _node() -> tuple[str, ...]:
    """Return what compiled code needs of its node: the processor and the C library."""
    try:
        lines = Path("/proc/cpuinfo").read_text().split("\n\n")[0].splitlines()
    except OSError:
        lines = []
    processor = [line for line in lines if line.partition(":")[0].strip() in _OF_PROCESSOR]
    return platform.machine(), *(processor or [platform.processor()]), *platform.libc_ver()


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
