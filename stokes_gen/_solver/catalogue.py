"""The methods by name, with what the command line must know of each before DOLFINx is loaded."""

import importlib
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, NamedTuple

from stokes_gen._common.errors import InputError

if TYPE_CHECKING:
    from stokes_gen._operator.oseen import OseenOperator
    from stokes_gen._operator.system import StokesSystem
    from stokes_gen._solver.method import Method


class Listing(NamedTuple):
    """One method.

    Attributes:
        path: What makes it, below this package. That is imported when it is first used.
        options: The keywords that it takes.
        coupled: False if its solve is one split step, and no solution of K x = b.
        oseen: What makes it for an Oseen operator, if it can solve one. It then also takes fields
            of coefficients.
    """

    path: str
    options: tuple[str, ...] = ()
    coupled: bool = True
    oseen: str | None = None


MULTIGRID = ("amg", "boundary_rows", "coarsening", "petsc_options")
_FACTORISED = ("pc", "velocity_pc", "lam", "laplacian", *MULTIGRID)

METHODS = {
    "fast": Listing("fast.method.Fast", oseen="oseen.methods.fast"),
    "schur": Listing("published.method_1.Schur", _FACTORISED),
    "coupled": Listing("published.method_2.Coupled", (*_FACTORISED, "velocity_solve")),
    "coupled_incomplete": Listing(
        "published.method_2.CoupledIncomplete", (*_FACTORISED, "velocity_solve")
    ),
    "projection": Listing("published.projection.Projection", ("velocity_pc", *MULTIGRID), False),
    "direct": Listing("direct.Direct", oseen="direct.direct_for"),
    "petsc": Listing("assembled.Assembled", ("petsc_options",)),
}


def listing(name: str) -> Listing:
    """Return a method's entry, or refuse its name."""
    if name not in METHODS:
        raise InputError(f"unknown method {name!r}; choose from {', '.join(METHODS)}")
    return METHODS[name]


def check_general(name: str, what: str) -> None:
    """Refuse a method that takes neither a wind nor fields, saying what it was asked to take."""
    if not listing(name).oseen:
        able = " or ".join(key for key, each in METHODS.items() if each.oseen)
        raise InputError(f"method {name!r} cannot take {what}; choose {able}")


def create_method(
    name: str, system: "StokesSystem", rtol: float, max_iterations: int, **options: Any
) -> "Method":
    """Return the named method, set up for ``system``. Collective."""
    check_options(name, options)
    if system.coefficients.fields:
        check_general(name, "a viscosity or a tau that varies in space")
    _check_indices(name, system)
    method: Method = _load(listing(name).path)(system, rtol, max_iterations, **options)
    method.coupled = listing(name).coupled
    method.set_up()
    return method


def create_for_oseen(
    name: str, operator: "OseenOperator", rtol: float, max_iterations: int, **options: Any
) -> "Method":
    """Return the named method for an Oseen operator. It is not set up yet. Collective."""
    check_options(name, options)
    check_general(name, "a wind")
    _check_indices(name, operator.system)
    method: Method = _load(str(listing(name).oseen))(operator, rtol, max_iterations, **options)
    return method


def check_options(name: str, options: Iterable[str]) -> None:
    """Refuse the options that a method does not have."""
    known = listing(name).options
    if unknown := sorted(set(options) - set(known)):
        takes = f"its options are {', '.join(known)}" if known else "it has no options"
        takes += ". method=petsc runs under PETSc's options alone" * ("petsc_options" in unknown)
        raise InputError(f"method {name!r} does not take {', '.join(unknown)}; {takes}")


def _check_indices(name: str, system: "StokesSystem") -> None:
    from stokes_gen._solver.indices import check_indices

    cells = system.mesh.topology.index_map(system.cell_dim).size_global
    check_indices(cells, system.cell_dim, system.degree, system.comm.size, assembled=name != "fast")


def _load(path: str) -> Any:
    module, _, name = path.rpartition(".")
    return getattr(importlib.import_module(f"{__package__}.{module}"), name)
