"""Fast solvers for the generalized Stokes problem, and flows on top of them.

The names in ``__all__`` are the public interface. Every module that starts with an underscore is
private. Names load on first use, so that results can be read where DOLFINx is not installed.
"""

import importlib
from typing import TYPE_CHECKING, Any

from stokes_gen._common.errors import ConvergenceError, InputError, StokesGenError
from stokes_gen._common.search_path import prefer_installed

prefer_installed()

import mesh_gen  # noqa: E402, F401  # It prepares the libraries.

if TYPE_CHECKING:
    from stokes_gen._flow.interface import Flow
    from stokes_gen._flow.stability.modes import Mode
    from stokes_gen._results.load import load_results
    from stokes_gen._solver.interface import Solution, StokesSolver
    from stokes_gen._solver.published.blocks import Blocks

__all__ = [
    "Blocks",
    "ConvergenceError",
    "Flow",
    "InputError",
    "Mode",
    "Solution",
    "StokesGenError",
    "StokesSolver",
    "load_results",
]

_HOMES = {
    "Blocks": "_solver.published.blocks",
    "Flow": "_flow.interface",
    "Mode": "_flow.stability.modes",
    "Solution": "_solver.interface",
    "StokesSolver": "_solver.interface",
    "load_results": "_results.load",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'stokes_gen' has no attribute {name!r}")
    return getattr(importlib.import_module(f"stokes_gen.{_HOMES[name]}"), name)
