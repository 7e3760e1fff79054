"""The direct fallback: the system's own factors, where a cheap preconditioner has failed."""

from petsc4py import PETSc

from stokes_gen._solver.direct import Direct
from stokes_gen._solver.krylov import Krylov, Preconditioner
from stokes_gen._solver.method_preconditioner import MethodPreconditioner

MOST_DOFS = {2: 600_000, 3: 100_000}
"""By dimension, the largest system that is factorised unasked. Its factors take about 2 GiB."""


def factors(method: Krylov) -> Preconditioner | None:
    """Return the exact preconditioner for a method's operator, unless that is too large."""
    system, operator = method.system, method.operator
    if system.dofs > MOST_DOFS[system.cell_dim] or not PETSc.Sys.hasExternalPackage("mumps"):
        return None
    direct = Direct(system, method.rtol, method.max_iterations, operator)
    return MethodPreconditioner(operator, direct)
