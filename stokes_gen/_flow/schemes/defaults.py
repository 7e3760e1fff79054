"""The scheme that a case's ``time`` stands for, where it leaves keys out."""

from dataclasses import replace

from stokes_gen._flow.case.model import Time
from stokes_gen._flow.schemes.clock import DEFAULT_CFL

_TOLERANCE = 1e-6
"""A looser one saves little, because a longer step takes more iterations."""

_LINEAR_MARGIN = 10
"""The linear tolerance is so many times tighter than a step's, so as not to blur its estimate."""

_RTOL, _RTOL_HIGH_ORDER = 1e-8, 1e-6
"""For given steps. Above order 2, the guess's residual often sets a tighter one by itself."""

_RTOL_LARGE_EDDIES = 1e-5
"""For given steps with a model of large eddies, whose own error is a thousand times greater."""


def completed(time: Time, large_eddies: bool = False) -> Time:
    """Return it with an order, and with a tolerance exactly if the step is to follow its error.

    For large eddies the step follows the CFL number by default. The default tolerance would make
    the run three times as dear, for an accuracy that the mesh does not have.
    """
    if large_eddies and not (time.step or time.cfl or time.tolerance):
        time = replace(time, cfl=DEFAULT_CFL)
    if time.step or time.cfl:
        return replace(time, order=time.order or 2, tolerance=None)
    return replace(time, order=time.order or 4, tolerance=time.tolerance or _TOLERANCE)


def as_explicit_bdf2(time: Time) -> Time:
    """Return it for the scheme of ``projection``, and of a checkpoint of format 1."""
    return replace(time, order=2, convection="explicit", tolerance=None)


def names_a_scheme(time: Time) -> bool:
    """Return whether the case has any of the keys that choose one."""
    return bool(time.order or time.convection or time.tolerance)


def default_rtol(time: Time, large_eddies: bool = False) -> float:
    """Return the linear tolerance."""
    if time.tolerance:
        return time.tolerance / _LINEAR_MARGIN
    if large_eddies:
        return _RTOL_LARGE_EDDIES
    return _RTOL_HIGH_ORDER if time.order in (3, 4) else _RTOL
