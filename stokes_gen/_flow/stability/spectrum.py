"""The rightmost eigenvalues of one steady flow, with their modes."""

from dataclasses import dataclass

from stokes_gen._flow.stability.modes import Modes
from stokes_gen._flow.stability.pencil import FlowPencil
from stokes_gen._flow.steady.flow import SteadyFlow
from stokes_gen._nonlinear.newton import Progress
from stokes_gen._operator.spaces import Vector
from stokes_gen._solver.eigen.rightmost import TOLERANCE, rightmost


@dataclass(frozen=True)
class Spectrum:
    """What the eigen-solver has found, by falling growth rate.

    Attributes:
        residuals: Each mode's, in its own equations.
        errors: An estimate of each eigenvalue's, that of the mesh aside.
        neutral: A growth rate of this size cannot be told from zero.
        solves: How many shifted systems it has solved.
        solver: The method that solved them.
        near: A start for the search in a similar flow.
    """

    modes: Modes
    residuals: list[float]
    errors: list[float]
    neutral: float
    solves: int
    solver: str
    notices: list[str]
    near: Vector

    @property
    def values(self) -> list[complex]:
        """The eigenvalues."""
        return self.modes.values


def spectrum_of(
    flow: SteadyFlow, count: int, like: Spectrum | None, progress: Progress | None
) -> Spectrum:
    """Return so many modes of a converged flow, given those of a similar one. Collective.

    Raises:
        ConvergenceError: If not even the leading one is found.
    """
    pencil = FlowPencil(flow, progress)
    pairs, solves, unresolved = rightmost(pencil, count, like.near if like else None)
    notices = list(pencil.linear.notices)
    if len(pairs) < count:
        why = "the mesh has no more"
        if unresolved is not None:
            why = f"the next lie close together at a growth rate of about {unresolved.real:.2g}"
        notices.append(f"stability: only {len(pairs)} of the {count} modes were found; {why}")
    return Spectrum(
        Modes(flow, pencil, pairs),
        [each.residual for each in pairs],
        [each.error for each in pairs],
        max(TOLERANCE * pencil.rate, pairs[0].error),
        solves,
        "direct" if pencil.factorised else flow.options.method,
        notices,
        pairs[0].vector.real.copy(),
    )
