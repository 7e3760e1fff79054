"""Load the large libraries soon, and out of sight of Python's garbage collector.

Searching their objects, as they load and again at exit, finds nothing and costs a tenth of a
short run.
"""

import gc
import importlib
import importlib.util
import os
import pickle
import select
import sys
import threading
from collections.abc import Callable, Iterable
from contextlib import suppress

from stokes_gen._common.errors import StokesGenError

_UNUSED = ("numpy.f2py", "numpy.testing", "numpy.polynomial")
"""SciPy imports every part of NumPy, these too."""


def can_fork() -> bool:
    """Return whether a copy of this process can run a job, which spares it most imports."""
    alone = threading.active_count() == 1
    return sys.platform == "linux" and alone and "mpi4py.MPI" not in sys.modules


def preload(module: str) -> None:
    """Import a module. If that is the first time, exempt all that exists from collection."""
    if module in sys.modules:
        return
    gc.disable()
    try:
        for name in _UNUSED if "numpy" in sys.modules else ():
            _postpone(name)
        importlib.import_module(module)
    finally:
        gc.freeze()
        gc.enable()


def while_loading[T](work: Callable[[], T], modules: Iterable[str]) -> T:
    """Return what ``work`` returns in a copy of this process, and meanwhile load some modules.

    This process does the work itself if it cannot be copied, or if the copy fails in a way that
    needs a traceback.
    """
    if not can_fork():
        return work()
    reading, writing = os.pipe()
    if not (copy := os.fork()):
        os.close(reading)
        try:
            try:
                outcome = work(), None
            except (StokesGenError, OSError) as error:
                outcome = None, error  # type: ignore[assignment]
            with suppress(OSError):
                sys.stdout.flush()
            with open(writing, "wb") as pipe:
                pickle.dump(outcome, pipe)
        finally:
            os._exit(0)
    os.close(writing)
    with open(reading, "rb") as pipe:
        for module in modules:
            if not select.select([pipe], [], [], 0)[0]:
                with suppress(ImportError, MemoryError):  # Whoever needs it will report that.
                    preload(module)
        answer = pipe.read()
    with suppress(ChildProcessError):
        os.waitpid(copy, 0)
    value, failure = pickle.loads(answer) if answer else (work(), None)
    if failure:
        raise failure
    return value


def _postpone(name: str) -> None:
    """Have a package's module run only once something in it is used."""
    spec = None if name in sys.modules else importlib.util.find_spec(name)
    if spec and spec.loader:
        spec.loader = importlib.util.LazyLoader(spec.loader)
        sys.modules[name] = module = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
        package, _, own = name.rpartition(".")
        setattr(sys.modules[package], own, module)
