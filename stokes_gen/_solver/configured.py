"""A method made of PETSc's solvers, which a user's PETSc options can change."""

from abc import abstractmethod
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

from petsc4py import PETSc

from stokes_gen._common.errors import InputError
from stokes_gen._operator.system import StokesSystem
from stokes_gen._solver.method import Method
from stokes_gen._solver.option_names import decisive
from stokes_gen._solver.outcome import Outcome
from stokes_gen._solver.petsc.errors import last_line, plain_errors
from stokes_gen._solver.petsc.garbage import free_dropped
from stokes_gen._solver.petsc.inverse import Tally
from stokes_gen._solver.petsc.options import lent_options
from stokes_gen._solver.profile import block

SLACK = 100
"""How many times the tolerance the true residual may be when the preconditioned one has met it."""

_MULTIGRIDS = {"hypre": "boomeramg", "gamg": "gamg"}


class Configured(Method):
    """Its iterations stop by PETSc's own test. A subclass implements ``build``.

    Args:
        petsc_options: PETSc options that hold for this solver alone.

    Attributes:
        tallies: The work of the inner solvers, by their names.
    """

    slack = SLACK

    def __init__(
        self,
        system: StokesSystem,
        rtol: float,
        max_iterations: int,
        *,
        petsc_options: Mapping[str, Any] | None = None,
    ) -> None:
        super().__init__(system, rtol, max_iterations)
        if not isinstance(petsc_options, Mapping | None):
            raise InputError('petsc_options must be a dictionary, such as {"ksp_view": None}')
        self._options = {str(k).lstrip("-"): v for k, v in (petsc_options or {}).items()}

    @abstractmethod
    def build(self) -> None:
        """Make the solvers, while the options are set."""

    def prepare(self) -> None:
        """Drop what an earlier set-up has made, and start afresh."""
        self.tallies: dict[str, Tally] = defaultdict(Tally)
        self.amg = "none"

    def set_up(self) -> None:
        """Assemble the matrices and build the solvers."""
        free_dropped(self.system.mesh)
        self.prepare()
        with lent_options(self._options, win=True):
            try:
                with plain_errors():
                    self.build()
            except PETSc.Error as error:
                if not decisive(PETSc.Options().getAll()):
                    raise
                cause = last_line(error)
                raise InputError(f"PETSc failed to set up; check its options: {cause}") from None
            if unused := [name for name in self._options if not PETSc.Options().used(name)]:
                self.notice(f"the set-up read none of these PETSc options: {', '.join(unused)}")
        free_dropped(self.system.mesh)  # Or the set-up's temporary matrices outlive the solve.

    def notice(self, *texts: str) -> None:
        """Record what the set-up did other than what was asked, once however often it runs."""
        self.notices += [text for text in texts if text not in self.notices]

    def note_multigrid(self, *solvers: PETSc.KSP) -> None:
        """Let ``amg`` name the first multigrid that is seen to precondition a solver."""
        for ksp in solvers:
            if self.amg == "none":
                self.amg = _MULTIGRIDS.get(ksp.pc.getType(), "none")

    def account(self, outcome: Outcome) -> Outcome:
        """Add to an outcome what the inner solvers have done since the last one."""
        failures = []
        for name, tally in self.tallies.items():
            outcome.inner_iterations[name] = tally.iterations
            for why, times in tally.failures.items():
                failures.append(f"{times} of the inner solves of {name} stopped with {why}")
            tally.reset()
        outcome.notices += failures
        if not outcome.converged:
            outcome.reason = "; ".join([outcome.reason, *failures])
        with block("vectors"):
            free_dropped(self.system.mesh)  # a solve's temporary vectors
        return outcome
