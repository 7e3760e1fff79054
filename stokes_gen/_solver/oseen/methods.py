"""How the Krylov methods for an Oseen operator are put together."""

from stokes_gen._operator.oseen import OseenOperator
from stokes_gen._solver import last_resort, rebuild
from stokes_gen._solver.krylov import Krylov, Preconditioner
from stokes_gen._solver.method import Method
from stokes_gen._solver.method_preconditioner import MethodPreconditioner
from stokes_gen._solver.oseen import switching, two_level


def fast(operator: OseenOperator, rtol: float, max_iterations: int) -> Krylov:
    """Return the default method."""
    method = _around(two_level.TwoLevel(operator), operator, rtol, max_iterations)
    # Without fields it is the convection that defeats a solve, and a shorter step is cheaper.
    if operator.coefficients.fields:
        method.last_resort = last_resort.factors
    return method


def fast_in_time(stokes: Krylov, sturdy: Krylov) -> Method:
    """Return the method that tries the Stokes system's preconditioner before the sturdy one's."""
    parts = sturdy.system, sturdy.operator, stokes.preconditioner, rebuild.STOKES_FOR_OSEEN
    cheap = Krylov(*parts, sturdy.rtol, sturdy.max_iterations, switching.CYCLE)
    return switching.Switching(cheap, sturdy)


def preconditioned_by(other: Method, operator: OseenOperator, in_time: bool) -> Krylov:
    """Return the iteration in which any other method preconditions."""
    preconditioner = MethodPreconditioner(operator, other, in_time)
    return _around(preconditioner, operator, other.rtol, other.max_iterations)


def _around(
    preconditioner: Preconditioner, operator: OseenOperator, rtol: float, max_iterations: int
) -> Krylov:
    parts = operator.system, operator, preconditioner, rebuild.OSEEN
    return Krylov(*parts, rtol, max_iterations, two_level.CYCLE)
