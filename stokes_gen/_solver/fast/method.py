"""``method=fast``: flexible GMRES on the whole system, with one cheap pass for each block."""

from functools import partial

from stokes_gen._common.memory import return_freed_memory
from stokes_gen._operator.matrix_free.operator import Operator
from stokes_gen._operator.system import StokesSystem
from stokes_gen._solver import last_resort, rebuild
from stokes_gen._solver.fast.block import BlockPreconditioner
from stokes_gen._solver.fast.linear import LinearLevel
from stokes_gen._solver.fast.schur import MobilitySchur, mobility
from stokes_gen._solver.fast.velocity import VelocityCycle
from stokes_gen._solver.krylov import Krylov
from stokes_gen._solver.petsc.garbage import free_dropped
from stokes_gen._solver.profile import block

_LARGE = 10**6
"""With more dofs on a rank, memory counts for more than the time of a first change of τ."""


class Fast(Krylov):
    """The default method for a Stokes system. docs/method.md has the design.

    Attributes:
        linear: What its preconditioner keeps through all changes of the coefficients.
    """

    def __init__(self, system: StokesSystem, rtol: float, max_iterations: int) -> None:
        self.linear = LinearLevel(system)
        preconditioner = BlockPreconditioner(system, partial(_parts, self.linear))
        super().__init__(system, system, preconditioner, rebuild.EXACT, rtol, max_iterations)
        self.last_resort = last_resort.factors


def _parts(
    linear: LinearLevel, system: StokesSystem, operator: Operator
) -> tuple[VelocityCycle, MobilitySchur]:
    _tidy(system)
    with block("velocity_levels"):
        velocity = VelocityCycle(system, operator, linear)
    _tidy(system)
    with block("mobility"):
        w = mobility(system, velocity)
    with block("pressure_levels"):
        schur = MobilitySchur(system, operator.kernels, linear, w, velocity.tuning)
    if _is_large(system):
        system.diagonals.release()
        linear.release()
    _tidy(system)
    return velocity, schur


def _is_large(system: StokesSystem) -> bool:
    return system.dofs > _LARGE * system.comm.size


def _tidy(system: StokesSystem) -> None:
    free_dropped(system.mesh)
    if _is_large(system):
        return_freed_memory()
