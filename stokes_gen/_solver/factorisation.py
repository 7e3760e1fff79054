"""Every sparse factorisation is made or checked here, so that none fails in silence.

Complete factors that fail are an error. Those inside a preconditioner get a notice, since the
iteration around them has fallbacks of its own.
"""

import numpy as np
import scipy.sparse
from mpi4py import MPI
from petsc4py import PETSc

from stokes_gen._common.errors import StokesGenError
from stokes_gen._common.ranks import largest
from stokes_gen._solver.petsc.options import lent_options

_ROOM, _MOST_MEMORY = "mat_mumps_icntl_14", "mat_mumps_icntl_23"
"""MUMPS's room for delayed pivots, in per cent of its estimate, and its limit in megabytes."""

_ROOMS = 100, 1000, 10_000
"""The rooms that are tried in turn. A saddle point's zero block delays many pivots."""

_NO_MEMORY = "it ran out of memory"

# MUMPS's values of INFOG(1).
_TOO_LITTLE_ROOM = -8, -9, -17, -19, -20
_CAUSES = {
    **dict.fromkeys(_TOO_LITTLE_ROOM, "its work array is too small, even after it was enlarged"),
    **dict.fromkeys((-6, -10), "it is singular, as on a mesh too coarse for the element"),
    **dict.fromkeys((-5, -7, -13), _NO_MEMORY),
    -51: "it has too many entries for 32-bit indices",
}


class Factorisation:
    """Watches over the factors of one matrix, however often they are renewed.

    All methods are collective.

    Args:
        what: The matrix, as messages call it.
        notices: The list that gains what there is to say, each sentence once.
    """

    def __init__(self, comm: MPI.Comm, what: str, notices: list[str]) -> None:
        self._comm, self._what, self._notices = comm, what, notices
        self._enlarged: dict[str, int] = {}

    def set_up(self, pc: PETSc.PC) -> None:
        """Set up a configured preconditioner, and check the factors that it is or contains.

        Raises:
            StokesGenError: If it is a complete factorisation, and that fails.
        """
        if pc.getType() not in ("lu", "cholesky"):
            self.check(_works(pc))
        elif pc.getFactorSolverType() == "mumps":
            self._by_mumps(pc)
        elif largest(self._comm, not _works(pc)):
            full = largest(self._comm, pc.getFailedReason() == pc.FailedReason.FACTOR_OUTMEMORY)
            cause = _NO_MEMORY if full else "it met a zero pivot"
            raise StokesGenError(f"PETSc could not factorise {self._what}: {cause}")

    def check(self, sound: bool) -> None:
        """Give a notice unless a preconditioner's factors are ``sound`` on all ranks."""
        if largest(self._comm, not sound):
            self._say(f"a preconditioner's factors of {self._what} broke down")

    def _by_mumps(self, pc: PETSc.PC) -> None:
        prefix, operators = pc.getOptionsPrefix() or "", pc.getOperators()
        while (code := self._attempt(pc, prefix)) < 0:
            room = pc.getFactorMatrix().getMumpsIcntl(14)
            limited = pc.getFactorMatrix().getMumpsIcntl(23) > 0
            pc.reset()  # PETSc would not try the failed factors again.
            pc.setOperators(*operators)
            more = room if limited else next((each for each in _ROOMS if each > room), None)
            if code not in _TOO_LITTLE_ROOM or more is None:
                cause = _CAUSES.get(code, "MUMPS's manual explains that number")
                raise StokesGenError(
                    f"MUMPS could not factorise {self._what} (INFOG(1) = {code}): {cause}"
                )
            self._enlarged = {_ROOM: more, _MOST_MEMORY: 0}
            change = f"{_MOST_MEMORY} 0" if limited else f"{_ROOM} {more}"
            self._say(
                f"MUMPS's work array was too small for {self._what} (INFOG(1) = {code}), so it "
                f"was enlarged, as by -{prefix}{change}"
            )

    def _attempt(self, pc: PETSc.PC, prefix: str) -> int:
        """Factorise, and return INFOG(1). A user's options hold until they have proved too few."""
        with lent_options(self._enlarged or {_ROOM: _ROOMS[0]}, prefix, win=bool(self._enlarged)):
            pc.setUp()
        for name in self._enlarged:  # A user's option that has been put back still counts as read.
            PETSc.Options(prefix).hasName(name)
        return int(pc.getFactorMatrix().getMumpsInfog(1))

    def _say(self, notice: str) -> None:
        if notice not in self._notices:
            self._notices.append(notice)


def _works(pc: PETSc.PC) -> bool:
    pc.setUp()
    if pc.getType() in ("lu", "cholesky", "ilu", "icc"):
        return not pc.getFailedReason()
    # Inner solvers read their options, factorise and fail only when they are first applied.
    x, b = pc.getOperators()[1].createVecs()
    pc.apply(b, x)
    finite = bool(np.isfinite(x.array_r).all())
    x.destroy()
    b.destroy()
    return finite and not pc.getFailedReason()


def definite_factors(
    matrix: scipy.sparse.sparray, what: str, ordering: str = "MMD_AT_PLUS_A"
) -> "scipy.sparse.linalg.SuperLU":
    """Return SuperLU's factors of a positive definite matrix on one rank. Rows are not exchanged.

    Raises:
        StokesGenError: On this rank alone, if the matrix is singular.
    """
    try:
        return scipy.sparse.linalg.splu(
            matrix.tocsc(), ordering, diag_pivot_thresh=0, options={"SymmetricMode": True}
        )
    except RuntimeError as error:
        raise StokesGenError(f"SuperLU could not factorise {what}: {error}") from None
