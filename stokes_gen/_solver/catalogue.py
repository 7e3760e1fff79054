"""The methods by name, with what the command line must know of each before DOLFINx is loaded."""

import importlib
from typing import TYPE_CHECKING, Any, NamedTuple

from stokes_gen._common.errors import InputError

if TYPE_CHECKING:
    from stokes_gen._operator.system import StokesSystem
    from stokes_gen._solver.method import Method


class Listing(NamedTuple):
    """One method.

    Attributes:
        path: Its class, below this package. It is imported when it is first used.
        options: The keywords that it takes.
        coupled: False if its solve is one split step, and no solution of K x = b.
    """

    path: str
    options: tuple[str, ...] = ()
    coupled: bool = True


MULTIGRID = ("amg", "boundary_rows", "coarsening", "petsc_options")
_FACTORISED = ("pc", "velocity_pc", "lam", *MULTIGRID)

METHODS = {
    "fast": Listing("fast.method.Fast"),
    "schur": Listing("published.method_1.Schur", _FACTORISED),
    "coupled": Listing("published.method_2.Coupled", (*_FACTORISED, "velocity_solve")),
    "coupled_incomplete": Listing(
        "published.method_2.CoupledIncomplete", (*_FACTORISED, "velocity_solve")
    ),
    "projection": Listing("published.projection.Projection", ("velocity_pc", *MULTIGRID), False),
    "direct": Listing("direct.Direct"),
}


def listing(name: str) -> Listing:
    """Return a method's entry, or refuse its name."""
    if name not in METHODS:
        raise InputError(f"unknown method {name!r}; choose from {', '.join(METHODS)}")
    return METHODS[name]


def create_method(
    name: str, system: "StokesSystem", rtol: float, max_iterations: int, **options: Any
) -> "Method":
    """Return the named method, set up for ``system``. Collective."""
    path, known, coupled = listing(name)
    if unknown := sorted(set(options) - set(known)):
        takes = f"its options are {', '.join(known)}" if known else "it has no options"
        raise InputError(f"method {name!r} does not take {', '.join(unknown)}; {takes}")
    module, _, kind = path.rpartition(".")
    create = getattr(importlib.import_module(f"{__package__}.{module}"), kind)
    method: Method = create(system, rtol, max_iterations, **options)
    method.coupled = coupled
    method.set_up()
    return method
