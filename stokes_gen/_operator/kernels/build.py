"""Compile C for this machine on first use, and keep the result in the cache."""

import os
import platform
import shlex
import signal
import subprocess
from pathlib import Path

from stokes_gen._common.cache import compiled_folder, draft_of, in_turn
from stokes_gen._common.errors import StokesGenError
from stokes_gen._operator.jit import c_compiler

_STOPPING = {signal.SIGINT, signal.SIGTERM, signal.SIGUSR2}
_FLAGS = ["-std=gnu11", "-O2", "-ffp-contract=fast", "-fno-math-errno", "-fopenmp-simd", "-w"]
_FLAGS += ["-fno-trapping-math", "-fno-math-errno"]


def target_flags() -> list[str]:
    """Return the flags that choose the instruction set: ``$STOKES_GEN_CFLAGS``, or the host's."""
    native = "-march=native" if platform.machine() == "x86_64" else "-mcpu=native"
    return shlex.split(os.environ.get("STOKES_GEN_CFLAGS", native))


def _compile(arguments: list[str], source: str) -> str:
    command = [*c_compiler(), *_FLAGS, *target_flags(), "-x", "c", "-", *arguments]
    # A signal that asks a run to stop and save also reaches its compiler, which must finish first.
    before = signal.pthread_sigmask(signal.SIG_BLOCK, _STOPPING)
    try:
        done = subprocess.run(command, input=source, capture_output=True, text=True, check=False)
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
    if done.returncode:
        complaint = "\n".join(done.stderr.strip().splitlines()[:8])
        raise StokesGenError(
            f"the kernels did not compile with {shlex.join(command)}:\n{complaint}"
        )
    return done.stdout


def _folder(source: str) -> Path:
    return compiled_folder("kernels", source, os.environ.get("CC", ""), _FLAGS, target_flags())


def _cached(source: str, name: str, arguments: list[str]) -> Path:
    product = _folder(source) / name
    if not product.exists():
        with in_turn(product):
            if not product.exists():
                partial = draft_of(product)
                _compile([*arguments, "-o", str(partial)], source)
                partial.replace(product)
    return product


def _macros() -> str:
    return _cached("", "macros.txt", ["-dM", "-E"]).read_text()


def vector_bytes() -> int:
    """Return the width of the target's SIMD registers."""
    macros = _macros()
    return 64 if "__AVX512F__" in macros else 32 if "__AVX__" in macros else 16


def shared_library(source: str) -> Path:
    """Return a shared library built from one C source. Not collective; ranks take turns."""
    tuning = ["-mprefer-vector-width=512"] if vector_bytes() == 64 else []
    if "__clang__" not in _macros():
        tuning.append("-fno-tree-ter")  # or GCC parks a gather's indices in vector registers
    return _cached(source, "kernels.so", ["-shared", "-fPIC", *tuning])
