"""Compile C for this machine on first use, and keep the result in the cache."""

import io
import os
import platform
import shlex
import signal
import subprocess
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import cffi

from stokes_gen._common.cache import compiled_folder, draft_of, in_turn
from stokes_gen._common.errors import StokesGenError
from stokes_gen._common.files import writing
from stokes_gen._operator.jit import c_compiler

_LIBRARY = "kernels.so"
_STOPPING = {signal.SIGINT, signal.SIGTERM, signal.SIGUSR2}
_FLAGS = ["-std=gnu11", "-O2", "-ffp-contract=fast", "-fno-math-errno", "-fopenmp-simd", "-w"]
_FLAGS += ["-fno-trapping-math"]


def target_flags() -> list[str]:
    """Return the flags that choose the instruction set: ``$STOKES_GEN_CFLAGS``, or the host's."""
    native = "-march=native" if platform.machine() == "x86_64" else "-mcpu=native"
    return shlex.split(os.environ.get("STOKES_GEN_CFLAGS", native))


@contextmanager
def _undisturbed() -> Iterator[None]:
    """Hold back the signals that ask a run to stop and save, since its compilers must finish first.

    New threads and processes inherit that.
    """
    before = signal.pthread_sigmask(signal.SIG_BLOCK, _STOPPING)
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _compile(arguments: list[str], source: str) -> str:
    command = [*c_compiler(), *_FLAGS, *target_flags(), "-x", "c", "-", *arguments]
    with _undisturbed():
        done = subprocess.run(command, input=source, capture_output=True, text=True, check=False)
    if done.returncode:
        complaint = "\n".join(done.stderr.strip().splitlines()[:8])
        raise StokesGenError(
            f"the kernels did not compile with {shlex.join(command)}:\n{complaint}"
        )
    return done.stdout


def _folder(source: str) -> Path:
    return compiled_folder("kernels", source, os.environ.get("CC", ""), _FLAGS, target_flags())


def _cached(source: str, name: str, make: Callable[[Path], object]) -> Path:
    product = _folder(source) / name
    if not product.exists():
        with in_turn(product):
            if not product.exists():
                make(partial := draft_of(product))
                partial.replace(product)
    return product


def _compiled(source: str, name: str, arguments: list[str]) -> Path:
    return _cached(source, name, lambda path: _compile([*arguments, "-o", str(path)], source))


def parsed_declarations(declarations: str) -> Path:
    """Return a module whose ``ffi`` knows them, since parsing takes as long as a small set-up."""

    def parse(path: Path) -> None:
        from cffi.recompiler import make_py_source

        ffi, text = cffi.FFI(), io.StringIO()
        ffi.cdef(declarations)
        make_py_source(ffi, "declarations", text)
        with writing(path):
            path.write_text(text.getvalue())

    return _cached(declarations, f"cffi_{cffi.__version__}.py", parse)


def _macros() -> str:
    return _compiled("", "macros.txt", ["-dM", "-E"]).read_text()


def vector_bytes() -> int:
    """Return the width of the target's SIMD registers."""
    macros = _macros()
    return 64 if "__AVX512F__" in macros else 32 if "__AVX__" in macros else 16


def shared_library(source: str, twin: Callable[[], str] | None = None) -> Path:
    """Return a shared library built from one C source. Not collective; ranks take turns.

    Args:
        twin: Returns a source that is likely to be needed next. If this one must be compiled, a
            second core compiles that at the same time.
    """
    if twin and (os.cpu_count() or 1) > 1 and not (_folder(source) / _LIBRARY).exists():
        with _undisturbed(), ThreadPoolExecutor(1) as pool:
            pool.submit(shared_library, twin())  # Whoever needs it will meet its failure.
            return shared_library(source)
    tuning = ["-mprefer-vector-width=512"] if vector_bytes() == 64 else []
    if "__clang__" not in _macros():
        tuning.append("-fno-tree-ter")  # or GCC parks a gather's indices in vector registers
    return _compiled(source, _LIBRARY, ["-shared", "-fPIC", *tuning, "-lm"])
