"""Start a job's ranks."""

import os
import shlex
import shutil
import sysconfig

from stokes_gen._errors import StokesGenError


def mpiexec(ranks: int) -> list[str]:
    """Return the command that starts ranks: ``$STOKES_GEN_MPIEXEC``, or this Python's mpiexec."""
    chosen = shlex.split(os.environ.get("STOKES_GEN_MPIEXEC", "")) or ["mpiexec"]
    path = os.pathsep.join([sysconfig.get_path("scripts"), *os.get_exec_path()])
    if (program := shutil.which(chosen[0], path=path)) is None:
        raise StokesGenError(
            f"ranks={ranks} needs {chosen[0]}, which is not on the path. Set STOKES_GEN_MPIEXEC "
            "to the launcher of the MPI that DOLFINx uses."
        )
    return [program, *chosen[1:], "-n", str(ranks)]
