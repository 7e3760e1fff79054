"""The start of a run in time from a steady flow, perhaps plus its leading mode."""

import math
from pathlib import Path

from stokes_gen._common.errors import InputError
from stokes_gen._common.ranks import from_root
from stokes_gen._flow import checkpoint
from stokes_gen._flow.case.model import Case
from stokes_gen._flow.checkpoint import Checkpoint
from stokes_gen._flow.unsteady import UnsteadyFlow

FOLDER = "modes"
"""In a run's folder, this holds the modes, and the leading one as a checkpoint of its own."""

EIGENVALUE = "eigenvalue"
"""The numbers in which that checkpoint has the growth rate and the angular frequency."""

_SMALL = 0.1
"""Up to this share, the steps keep the steady flow's equations. Their own skew-symmetric
convection would change the growth rate by as much as the mesh's error."""

_TURN = 0.07
"""The greatest |λ| Δt. A step's error is judged against the whole flow, beside which the mode is
small. At order 2, this keeps the growth rate within half a per cent."""


def check_start(case: Case, mode: Checkpoint | None) -> None:
    """Refuse a ``disturbance`` if there is no mode to add."""
    if case.disturbance and mode is None:
        raise InputError(
            f"{case.source}: disturbance: there is no mode to add. Start from a steady run that "
            "had the key stability, by restart=FOLDER or Flow.in_time"
            + ". An axisymmetric run can take only a mode of the wavenumber 0"
            * case.axisymmetric
        )


def stored_mode(flow: UnsteadyFlow, folder: Path) -> Checkpoint | None:
    """Return the leading mode of a steady run's folder, if the case wants it. Collective."""
    system, path = flow.system, folder / FOLDER / checkpoint.FILE_NAME
    if not (flow.case.disturbance and from_root(system.comm, path.is_file)):
        return None
    return checkpoint.read_checkpoint(path.parent, system.V, system.Q)


def start_from_steady(flow: UnsteadyFlow, steady: Checkpoint, mode: Checkpoint | None) -> None:
    """Begin at t = 0, with the case's ``disturbance`` times the mode added. Collective."""
    velocity, scalars, numbers = steady.velocities["level_0"], steady.level(0), steady.numbers
    check_start(flow.case, mode)
    if mode and (share := flow.case.disturbance):
        velocity = velocity + share * mode.velocities["level_0"]
        scalars = {n: row + share * mode.level(0).get(n, 0.0) for n, row in scalars.items()}
        numbers = {n: each + share * mode.numbers.get(n, 0.0) for n, each in numbers.items()}
        value, room = complex(*mode.numbers[EIGENVALUE]), math.log(_SMALL / abs(share))
        until = room / value.real if value.real > 0 else math.copysign(math.inf, room)
        flow.follow_mode(_TURN / abs(value) if value else math.inf, until)
    outlets = flow.equations.data.circuits
    flow.start(velocity, scalars, outlets.stored(numbers, fresh=True) if outlets else None)
