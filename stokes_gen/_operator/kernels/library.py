"""The one wrapper of the C kernels: it checks arrays once, and binds them into steps."""

import itertools
import mmap
import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import cffi
import numpy as np
from mpi4py import MPI
from numpy.typing import DTypeLike, NDArray

from stokes_gen._common.ranks import together
from stokes_gen._common.timing import compiling
from stokes_gen._operator.kernels.build import shared_library, vector_bytes
from stokes_gen._operator.kernels.tables import Reference

_HERE = Path(__file__).parent
_C_REALS = {"float32": "float", "float64": "double"}
_SWEEP = (
    "void sweep_{}(const Cells *, const Rule *, const real *weight, int64_t offset, "
    "const real *w, const real *x, real *y);"
)
_SWEEP_LINE = re.compile(r"^SWEEP\((\w+).*", re.MULTILINE)
_HUGE_PAGE = 2 << 20
_VAST = 64 << 20
"""For an array of more bytes, memory counts for more than the time to fault its pages in."""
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


def give_back(array: NDArray[Any]) -> bool:
    """Free a vast array that ``zeros`` made until it is written again, which also zeroes it.

    Returns:
        Whether it was vast. Any other array is left as it is.
    """
    pages = getattr(getattr(array.base, "base", None), "obj", None)
    if array.nbytes <= _VAST or not isinstance(pages, mmap.mmap):
        return False
    pages.madvise(mmap.MADV_DONTNEED)
    return True


def aligned(values: NDArray[Any], dtype: DTypeLike) -> NDArray[Any]:
    """Return a contiguous copy that starts on a cache line."""
    copy = zeros(values.shape, dtype)
    copy[...] = values
    return copy


def slice_starts(row_starts: NDArray[Any], lanes: int) -> NDArray[Any]:
    """Pad each ``lanes`` compressed rows to one length; return where these slices start and end."""
    lengths = np.diff(row_starts)
    longest = np.append(lengths, np.zeros(-lengths.size % lanes, int)).reshape(-1, lanes).max(1)
    return np.append(0, np.cumsum(longest))


def sliced_places(row_starts: NDArray[Any], lanes: int) -> tuple[NDArray[Any], ...]:
    """Return ``slice_starts``, each entry's column among the slices, and its lane."""
    lengths, starts = np.diff(row_starts), slice_starts(row_starts, lanes)
    shifts = starts[:-1].repeat(lanes)[: lengths.size] - row_starts[:-1]
    columns = shifts.astype(row_starts.dtype).repeat(lengths)
    columns += np.arange(columns.size, dtype=columns.dtype)
    return starts, columns, (np.arange(lengths.size) % lanes).astype(np.uint8).repeat(lengths)


@cache
def _interface(declarations: str) -> cffi.FFI:
    ffi = cffi.FFI()
    ffi.cdef(declarations)
    return ffi


@cache
def _opened(declarations: str, library: Path) -> Any:
    """Open a library once, because cffi keeps every handle."""
    return _interface(declarations).dlopen(str(library))


def _texts(*names: str | Path) -> str:
    return "\n".join((_HERE / name).read_text() for name in names)


class _Library:
    """C code, compiled on first use. Construction is collective.

    Attributes:
        lib: The functions and constants that it declares.
    """

    def __init__(self, comm: MPI.Comm, declarations: str, source: Callable[[], str]) -> None:
        with compiling(), together(comm):
            self._ffi = _interface(declarations)
            built = shared_library(f"#include <stdint.h>\n{declarations}\n{source()}")
            self.lib: Any = _opened(declarations, built)

    def struct(self, name: str, **fields: Any) -> Any:
        """Return a pointer to a struct, which keeps its arrays alive."""
        pointers = {key: self._convert(value) for key, value in fields.items()}
        return self._ffi.gc(self._ffi.new(f"{name} *", pointers), lambda _: pointers)

    def bind(self, function: str, *arguments: Any) -> Callable[..., Any]:
        """Bind a function's leading arguments. cffi refuses an array of the wrong type."""
        return partial(getattr(self.lib, function), *map(self._convert, arguments))

    def _convert(self, value: Any) -> Any:
        if isinstance(value, np.ndarray):
            # from_buffer refuses an array that is not contiguous.
            name = _C_REALS.get(value.dtype.name, f"{value.dtype.name}_t")
            return self._ffi.from_buffer(f"{name}[]", value)
        if isinstance(value, np.generic):
            return value.item()
        return self._ffi.NULL if value is None else value


class Arranger(_Library):
    """The searches of arrange.h."""

    def __init__(self, comm: MPI.Comm) -> None:
        super().__init__(comm, _texts("arrange.h"), lambda: _texts("arrange.c"))

    def permute(
        self,
        places: NDArray[np.int32],
        dense: NDArray[Any],
        spread: NDArray[Any],
        shape: tuple[int, int],
        back: bool,
    ) -> None:
        """Call ``permute``, where ``shape`` is its count and width."""
        buffer, (count, width) = self._ffi.from_buffer, shape
        assert dense.dtype == spread.dtype and dense.size == places.size * count
        arrays = buffer(dense, require_writable=back), buffer(spread, require_writable=not back)
        self.lib.permute(
            places.size, buffer("int32_t[]", places), count, width, dense.itemsize, back, *arrays
        )


class Kernels(_Library):
    """The kernels of api.h and of the terms, for one element, precision and viscous form.

    Attributes:
        dtype: What ``real`` is.
        lanes: The reals in a register.
        width: The reals that a velocity node takes.
        arranger: For those who lay out data for them.
        stokes_files: The sources of the Stokes operator's sweeps.
    """

    def __init__(
        self, comm: MPI.Comm, reference: Reference, dtype: DTypeLike, symmetric: bool, *files: str
    ) -> None:
        self.dtype, self.dim, self.width = np.dtype(dtype), reference.dim, reference.width

        terms = _texts(*sorted(_HERE.parent.glob("terms/*.h")))
        sweeps = [_SWEEP.format(name) for name in _SWEEP_LINE.findall(terms)]

        self.comm: Any = comm
        self._made_from = comm, reference, dtype, symmetric
        cell = "quadratic.h" if reference.velocity.degree == 2 else "cubic.h"
        self.stokes_files = "stress.h", cell, "chains.c", "cells.c"

        def source() -> str:
            self.lanes = vector_bytes() // self.dtype.itemsize
            below = _texts("simd.h", "vectors.c", "basis.h", "quadrature.h")
            above = _texts(*files or (*self.stokes_files, "sparse.c"))
            code = "\n".join([below, _SWEEP_LINE.sub("", terms) if files else terms, above])
            return f"{reference.header(self.dtype, self.lanes, symmetric)}\n{code}"

        self.arranger = Arranger(comm)
        real = _C_REALS[self.dtype.name]
        super().__init__(
            comm, "\n".join([f"typedef {real} real;", _texts("api.h", "blocks.h"), *sweeps]), source
        )

    def extension(self, *files: str) -> "Kernels":
        """Return the kernels of other C files, which few runs need. Structs are shared."""
        return Kernels(*self._made_from, *files)

    def zeros(self, size: int | tuple[int, ...]) -> NDArray[Any]:
        """Return an aligned array of reals."""
        return zeros(size, self.dtype)
