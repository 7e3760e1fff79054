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

from stokes_gen._common.ranks import together
from stokes_gen._common.timing import compiling
from stokes_gen._operator.kernels.build import parsed_declarations, shared_library, vector_bytes
from stokes_gen._operator.kernels.tables import BUNDLE, LINKS, Reference

_HERE = Path(__file__).parent
_HEAD = "#include <stdint.h>\n"
_C_REALS = {"float32": "float", "float64": "double"}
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


def slice_starts(lengths: NDArray[Any], lanes: int) -> NDArray[Any]:
    """Pad each ``lanes`` rows to one length, and return where these slices start and end."""
    longest = np.maximum.reduceat(lengths, np.arange(0, lengths.size, lanes))
    return np.append(0, np.cumsum(longest, dtype=np.int64))


@cache
def _interface(declarations: str) -> cffi.FFI:
    module: dict[str, Any] = {}
    exec(parsed_declarations(declarations).read_text(), module)
    return module["ffi"]


@cache
def _opened(declarations: str, library: Path) -> Any:
    """Open a library once, because cffi keeps every handle."""
    return _interface(declarations).dlopen(str(library))


@cache
def _texts(*names: str) -> str:
    return "\n".join((_HERE / name).read_text() for name in names)


@cache
def _c_array(dtype: np.dtype) -> str:
    return "char[]" if dtype.kind == "S" else _C_REALS.get(dtype.name, f"{dtype.name}_t") + "[]"


class _Library:
    """C code, compiled on first use. Construction is collective.

    Attributes:
        lib: The functions and constants that it declares.
    """

    def __init__(
        self,
        comm: MPI.Comm,
        declarations: str,
        source: Callable[[], str],
        twin: Callable[[], str] | None = None,
    ) -> None:
        with compiling(), together(comm):
            self._ffi, built = _interface(declarations), shared_library(source(), twin)
            self.lib: Any = _opened(declarations, built)

    def struct(self, name: str, **fields: Any) -> Any:
        """Return a pointer to a struct, which keeps its arrays alive."""
        pointers = {key: self._convert(value) for key, value in fields.items()}
        return self._ffi.gc(self._ffi.new(f"{name} *", pointers), lambda _: pointers)

    def pointers(self, arrays: Iterable[NDArray[Any]]) -> Any:
        """Return an array of pointers to some arrays of reals, which keeps them alive."""
        kept = [self._convert(each) for each in arrays]
        return self._ffi.gc(self._ffi.new("real *[]", kept), lambda _: kept)

    def bind(self, function: str, *arguments: Any) -> Callable[..., Any]:
        """Bind a function's leading arguments. cffi refuses an array of the wrong type."""
        return partial(getattr(self.lib, function), *map(self._convert, arguments))

    def _convert(self, value: Any) -> Any:
        if isinstance(value, np.ndarray):
            # from_buffer refuses an array that is not contiguous.
            return self._ffi.from_buffer(_c_array(value.dtype), value)
        if isinstance(value, np.generic):
            return value.item()
        return self._ffi.NULL if value is None else value


class Arranger(_Library):
    """The set-up's loops of arrange.h."""

    def __init__(self) -> None:
        sizes = f"enum {{ LINKS = {LINKS}, BUNDLE = {BUNDLE} }};\n"
        code = _texts("arrange.c", "cellwise.c", "linking.c", "rows.c")
        super().__init__(
            MPI.COMM_SELF, _texts("arrange.h"), lambda: _HEAD + _texts("arrange.h") + sizes + code
        )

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


@cache
def arranger() -> Arranger:
    """Return them. Only the first call can fail, so that one belongs inside ``together``."""
    return Arranger()


def arrange(function: str, *arguments: Any) -> Any:
    """Call a function of arrange.h."""
    return arranger().bind(function, *arguments)()


def sorted_by(keys: NDArray[np.int32], count: int) -> tuple[NDArray[np.int32], NDArray[np.int32]]:
    """Return the stable order of some keys below ``count``, and where each key starts in it."""
    starts, order = np.zeros(count + 2, np.int32), np.empty(keys.size, np.int32)
    arrange("sort_by", keys.size, keys, count, starts, order)
    return order, starts[:-1]


class Kernels(_Library):
    """The kernels of api.h, for one element, precision and viscous form.

    Args:
        code: The C text above the common helpers; by default that of the Stokes operator.

    Attributes:
        dtype: What ``real`` is.
        lanes: The reals in a register.
        width: The reals that a velocity node takes.
    """

    def __init__(
        self,
        comm: MPI.Comm,
        reference: Reference,
        dtype: DTypeLike,
        symmetric: bool,
        code: str | None = None,
    ) -> None:
        self.dtype, self.dim, self.width = np.dtype(dtype), reference.dim, reference.width
        self.comm: Any = comm
        self.cell_dim = reference.cell_dim
        self._reference, self._symmetric = reference, symmetric
        cell = "quadratic.h" if reference.velocity.degree == 2 else "cubic.h"
        terms = (f"../terms/{name}.h" for name in ("mass", "viscous", "divergence"))
        straight = () if reference.geometry.revolved else ("stress.h", cell, "chains.c")
        self._stokes = "quadrature.h", *terms, *straight, "cells.c"
        self._others: dict[str, Kernels] = {}

        def declarations(dtype: np.dtype) -> str:
            return f"typedef {_C_REALS[dtype.name]} real;\n{_texts('api.h', 'blocks.h')}"

        def source(dtype: np.dtype) -> str:
            own = code or _texts("vectors.c", *self._stokes, "sparse.c")
            header = reference.header(dtype, vector_bytes() // dtype.itemsize, symmetric)
            return "\n".join([_HEAD, declarations(dtype), header, _texts("simd.h", "basis.h"), own])

        # The default method needs the Stokes operator in both precisions.
        other = np.dtype(np.float32 if self.dtype == np.float64 else np.float64)
        twin = None if code else partial(source, other)
        super().__init__(comm, declarations(self.dtype), partial(source, self.dtype), twin)
        self.lanes = vector_bytes() // self.dtype.itemsize

    def varying(self) -> "Kernels":
        """Return the Stokes operator's sweeps for fields of coefficients. Structs are shared."""
        before, after = self._stokes[:4], self._stokes[4:]
        return self._other(_texts("vectors.c", *before, "varying.h", *after), self._symmetric)

    def blocks(self) -> "Kernels":
        """Return those of blocks.h, likewise."""
        return self._other(_texts("blocks.c"))

    def printed(self, code: str) -> "Kernels":
        """Return the library of a form's code, likewise."""
        return self._other(f"{_texts('forms.h')}\n{code}")

    def _other(self, code: str, symmetric: bool = False) -> "Kernels":
        if code not in self._others:
            self._others[code] = Kernels(self.comm, self._reference, self.dtype, symmetric, code)
        return self._others[code]

    def zeros(self, size: int | tuple[int, ...]) -> NDArray[Any]:
        """Return an aligned array of reals."""
        return zeros(size, self.dtype)
