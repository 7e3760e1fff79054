"""The methods by name: one module each, imported when it is first used."""

import importlib
import inspect
from typing import TYPE_CHECKING, Any

from stokes_gen._common.errors import InputError

if TYPE_CHECKING:
    from stokes_gen._operator.system import StokesSystem
    from stokes_gen._solver.method import Method

METHODS = {
    "fast": ("fast.method", "Fast"),
    "schur": ("published.method_1", "Schur"),
    "coupled": ("published.method_2", "Coupled"),
    "coupled_incomplete": ("published.method_2", "CoupledIncomplete"),
    "projection": ("published.projection", "Projection"),
    "direct": ("direct", "Direct"),
}


def create_method(
    name: str, system: "StokesSystem", rtol: float, max_iterations: int, **options: Any
) -> "Method":
    """Return the named method, set up for ``system``. Collective."""
    if name not in METHODS:
        raise InputError(f"unknown method {name!r}; choose from {', '.join(METHODS)}")
    module, class_name = METHODS[name]
    kind = getattr(importlib.import_module(f"{__package__}.{module}"), class_name)
    parameters = inspect.signature(kind).parameters.values()
    known = [each.name for each in parameters if each.kind is each.KEYWORD_ONLY]
    if unknown := sorted(set(options) - set(known)):
        takes = f"its options are {', '.join(known)}" if known else "it has no options"
        raise InputError(f"method {name!r} does not take {', '.join(unknown)}; {takes}")
    method: Method = kind(system, rtol, max_iterations, **options)
    method.set_up()
    return method
