"""The one wrapper of the C kernels: it checks arrays once, and binds them into steps."""

import itertools
import mmap
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import cffi
import numpy as np
from mpi4py import MPI
from numpy.typing import DTypeLike, NDArray

from stokes_gen._errors import StokesGenError
from stokes_gen._kernels.build import shared_library, vector_bytes
from stokes_gen._kernels.tables import Reference
from stokes_gen._timing import compiling

_HERE = Path(__file__).parent
_SOURCES = ("api.h", "simd.h", "vectors.c", "cells.c", "sparse.c")
_C_TYPES = {"float32": "float", "float64": "double", "int32": "int32_t", "int64": "int64_t"}
_HUGE_PAGE = 2 << 20
_STAGGER = itertools.cycle(range(0, 1 << 16, 69 * 64))


class Step(NamedTuple):
    """A call with its arguments bound. An algorithm is a list of these, built once and run often.

    Attributes:
        name: What it does, for profiles.
        call: Does it.
        bytes: The least memory traffic that it needs.
        flops: Its floating-point operations.
        messages: The MPI messages that it sends.
    """

    name: str
    call: Callable[[], Any]
    bytes: int = 0
    flops: int = 0
    messages: int = 0


type Steps = list[Step]


def run(steps: Iterable[Step]) -> None:
    """Take the steps in order."""
    for step in steps:
        step.call()


def padded(nodes: int) -> int:
    """Round a number of nodes up to whole SIMD registers, of any width."""
    return -(-nodes // 16) * 16


def zeros(shape: int | tuple[int, ...], dtype: DTypeLike) -> NDArray[Any]:
    """Return zeros that start on a cache line. Memory is taken only as it is written.

    Large arrays ask for huge pages, because a sweep's scattered accesses miss the address cache.
    They start at different places in a page, so that they do not fight for the same cache sets.
    """
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    if size < _HUGE_PAGE // 8 or not hasattr(mmap, "MADV_HUGEPAGE"):
        raw = np.zeros(size + 64, np.uint8)
        start = -raw.ctypes.data % 64
    else:
        pages = mmap.mmap(-1, size + 3 * _HUGE_PAGE, mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS)
        with suppress(OSError):  # a kernel without huge pages
            pages.madvise(mmap.MADV_HUGEPAGE)
        raw = np.frombuffer(pages, np.uint8)
        start = -raw.ctypes.data % _HUGE_PAGE + next(_STAGGER)
    return raw[start : start + size].view(dtype).reshape(shape)


def aligned(values: NDArray[Any], dtype: DTypeLike) -> NDArray[Any]:
    """Return a contiguous copy that starts on a cache line."""
    copy = zeros(values.shape, dtype)
    copy[...] = values
    return copy


@cache
def _interface(real: str) -> cffi.FFI:
    ffi = cffi.FFI()
    ffi.cdef(f"typedef {real} real;\n" + (_HERE / "api.h").read_text())
    return ffi


class Kernels:
    """The kernels for one element and precision. Construction is collective.

    Attributes:
        dtype: What ``real`` is.
        lanes: The cells in a batch.
        width: The reals that a velocity node takes.
        lib: The C functions and constants of api.h.
    """

    def __init__(self, comm: MPI.Comm, reference: Reference, dtype: DTypeLike) -> None:
        self.dtype, self.dim, self.width = np.dtype(dtype), reference.dim, reference.width
        real, failure = _C_TYPES[self.dtype.name], None
        with compiling():
            self._ffi = _interface(real)
            try:
                self.lanes = vector_bytes() // self.dtype.itemsize
                prelude = f"#include <stdint.h>\ntypedef {real} real;"
                texts = [(_HERE / name).read_text() for name in _SOURCES]
                source = "\n".join([prelude, reference.header(self.dtype, self.lanes), *texts])
                self.lib: Any = self._ffi.dlopen(str(shared_library(source)))
            except (StokesGenError, OSError) as error:
                failure = str(error)
            if comm.allreduce(failure is not None, MPI.LOR):
                raise StokesGenError(next(filter(None, comm.allgather(failure))))

    def zeros(self, size: int | tuple[int, ...]) -> NDArray[Any]:
        """Return an aligned array of reals."""
        return zeros(size, self.dtype)

    def struct(self, name: str, **fields: Any) -> Any:
        """Return a pointer to a struct of api.h, which keeps its arrays alive."""
        pointers = {key: self._convert(value) for key, value in fields.items()}
        return self._ffi.gc(self._ffi.new(f"{name} *", pointers), lambda _: pointers)

    def bind(self, function: str, *arguments: Any) -> Callable[..., None]:
        """Bind a kernel's leading arguments. cffi refuses an array of the wrong type."""
        return partial(getattr(self.lib, function), *map(self._convert, arguments))

    def _convert(self, value: Any) -> Any:
        if isinstance(value, np.ndarray):
            # from_buffer refuses an array that is not contiguous.
            return self._ffi.from_buffer(f"{_C_TYPES[value.dtype.name]}[]", value)
        if isinstance(value, np.generic):
            return value.item()
        return self._ffi.NULL if value is None else value
