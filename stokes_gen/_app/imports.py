"""Load the large libraries out of sight of Python's garbage collector.

Searching their objects, as they load and again at exit, finds nothing and costs a tenth of a
short run.
"""

import gc
import importlib
import sys
from contextlib import suppress

from stokes_gen._common.lazy import lazy_module

_UNUSED = ("numpy.f2py", "numpy.testing", "numpy.ma", "numpy.polynomial")
"""SciPy imports every part of NumPy, these too."""


def preload(module: str) -> None:
    """Import a module. If that is the first time, exempt all that exists from collection."""
    if module in sys.modules:
        return
    gc.disable()
    try:
        for name in _UNUSED:
            with suppress(ModuleNotFoundError):
                lazy_module(name)
        importlib.import_module(module)
    finally:
        gc.freeze()
        gc.enable()
