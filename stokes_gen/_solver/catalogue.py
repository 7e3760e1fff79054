"""The methods by name, with what the command line must know of each before DOLFINx is loaded."""

import importlib
from typing import TYPE_CHECKING, Any, NamedTuple

from stokes_gen._common.errors import InputError

if TYPE_CHECKING:
    from stokes_gen._operator.oseen import OseenSystem
    from stokes_gen._operator.system import StokesSystem
    from stokes_gen._solver.method import Method
    from stokes_gen._solver.oseen.method import TwoLevel


class Listing(NamedTuple):
    """One method.

    Attributes:
        path: Its class, below this package. It is imported when it is first used.
        options: The keywords that it takes.
        coupled: False if its solve is one split step, and no solution of K x = b.
        with_wind: Its class for an Oseen system, if it can solve one. It then also takes fields of
            coefficients.
    """

    path: str
    options: tuple[str, ...] = ()
    coupled: bool = True
    with_wind: str | None = None


MULTIGRID = ("amg", "boundary_rows", "coarsening", "petsc_options")
_FACTORISED = ("pc", "velocity_pc", "lam", *MULTIGRID)

METHODS = {
    "fast": Listing("fast.method.Fast", with_wind="oseen.method.TwoLevel"),
    "schur": Listing("published.method_1.Schur", _FACTORISED),
    "coupled": Listing("published.method_2.Coupled", (*_FACTORISED, "velocity_solve")),
    "coupled_incomplete": Listing(
        "published.method_2.CoupledIncomplete", (*_FACTORISED, "velocity_solve")
    ),
    "projection": Listing("published.projection.Projection", ("velocity_pc", *MULTIGRID), False),
    "direct": Listing("direct.Direct", with_wind="direct.Direct"),
}


def listing(name: str) -> Listing:
    """Return a method's entry, or refuse its name."""
    if name not in METHODS:
        raise InputError(f"unknown method {name!r}; choose from {', '.join(METHODS)}")
    return METHODS[name]


def check_general(name: str, what: str) -> None:
    """Refuse a method that takes neither a wind nor fields, saying what it was asked to take."""
    if not listing(name).with_wind:
        able = " or ".join(key for key, each in METHODS.items() if each.with_wind)
        raise InputError(f"method {name!r} cannot take {what}; choose {able}")


def create_method(
    name: str, system: "StokesSystem", rtol: float, max_iterations: int, **options: Any
) -> "Method":
    """Return the named method, set up for ``system``. Collective."""
    method = _construct(name, system, rtol, max_iterations, options)
    method.set_up()
    return method


def create_for_newton(
    name: str, jacobian: "OseenSystem", max_iterations: int, **options: Any
) -> "TwoLevel":
    """Return the solver of Newton's steps, in which the named method preconditions. Collective."""
    from stokes_gen._solver.oseen.method import Borrowing, TwoLevel

    if listing(name).with_wind:
        method = _construct(name, jacobian, 0.1, max_iterations, options)
    else:
        method = create_method(name, jacobian.stokes, 0.1, max_iterations, **options)
    solver = method if isinstance(method, TwoLevel) else Borrowing(jacobian, max_iterations, method)
    solver.set_up()
    return solver


def create_for_steps(name: str, oseen: "OseenSystem", plain: "Method") -> "Method":
    """Return the solver of steps with implicit convection, given that without. Collective."""
    from stokes_gen._solver.fast.method import Fast
    from stokes_gen._solver.oseen.method import Borrowing, TwoLevel
    from stokes_gen._solver.oseen.stepping import Stepping

    limit = plain.max_iterations
    other = _construct(name, oseen, 0.1, limit, {}) if listing(name).with_wind else plain
    if isinstance(other, TwoLevel) and isinstance(plain, Fast):
        return Stepping(plain, other)
    solver = Borrowing(oseen, limit, other, in_time=True)
    solver.set_up()
    return solver


def _construct(
    name: str, system: "StokesSystem", rtol: float, max_iterations: int, options: dict[str, Any]
) -> "Method":
    path, known, coupled, with_wind = listing(name)
    if unknown := sorted(set(options) - set(known)):
        takes = f"its options are {', '.join(known)}" if known else "it has no options"
        raise InputError(f"method {name!r} does not take {', '.join(unknown)}; {takes}")
    if system.windy:
        check_general(name, "a wind")
    if system.coefficients.fields:
        check_general(name, "a viscosity or a tau that varies in space")
    module, _, kind = (with_wind if with_wind and system.windy else path).rpartition(".")
    create = getattr(importlib.import_module(f"{__package__}.{module}"), kind)
    method: Method = create(system, rtol, max_iterations, **options)
    method.coupled = coupled
    return method
