"""Load the large libraries out of sight of Python's garbage collector.

Searching their objects, as they load and again at exit, finds nothing and costs a tenth of a
short run.
"""

import gc
import importlib
import sys


def preload(module: str) -> None:
    """Import a module. If that is the first time, exempt all that exists from collection."""
    if module in sys.modules:
        return
    gc.disable()
    try:
        importlib.import_module(module)
    finally:
        gc.freeze()
        gc.enable()
