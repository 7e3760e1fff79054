"""Modules that are slow to import, and that a run needs late or never."""

import importlib.util
import sys
from types import ModuleType


def lazy_module(name: str) -> ModuleType:
    """Return a module that is run only once something in it is used."""
    if name not in sys.modules:
        spec = importlib.util.find_spec(name)
        if not (spec and spec.loader):
            raise ModuleNotFoundError(f"No module named {name!r}", name=name)
        spec.loader = importlib.util.LazyLoader(spec.loader)
        sys.modules[name] = module = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
        if "." in name:
            package, _, own = name.rpartition(".")
            setattr(sys.modules[package], own, module)
    return sys.modules[name]
