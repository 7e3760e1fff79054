"""The rightmost eigenvalues of one steady flow, with their modes."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from stokes_gen._common.errors import ConvergenceError
from stokes_gen._flow.physics.laws import unrestrained
from stokes_gen._flow.set_up import SetUp
from stokes_gen._flow.stability.modes import Modes, Shape, shapes_of
from stokes_gen._flow.stability.wavenumbers import pencil_for
from stokes_gen._flow.steady.flow import SteadyFlow
from stokes_gen._nonlinear.newton import Progress
from stokes_gen._operator.spaces import Vector
from stokes_gen._solver.eigen.rightmost import TOLERANCE, rightmost

_ITERATIVE = 1e-4
"""The tolerance where each digit costs iterations. It leaves far less error than a 3D mesh does."""


class Start(NamedTuple):
    """What the search in a similar flow can take over: a likely mode, and the set-up."""

    near: Vector
    set_up: SetUp


@dataclass(frozen=True)
class Spectrum:
    """What the eigen-solver has found, by falling growth rate.

    Only an axisymmetric flow has another wavenumber than 0.

    Attributes:
        neutral: A growth rate of this size cannot be told from zero.
        solves: How many shifted systems it has solved.
        solver: The method that solved them.
        starts: By the wavenumber, those of this search and of the ones that it took over from.
    """

    modes: Modes
    neutral: float
    solves: int
    solver: str
    notices: list[str]
    starts: Mapping[int, Start]

    @property
    def values(self) -> list[complex]:
        """The eigenvalues."""
        return self.modes.values

    @property
    def leaders(self) -> dict[int, complex]:
        """The first eigenvalue of each wavenumber."""
        return {abs(each.wavenumber): each.pair.value for each in reversed(self.modes.shapes)}


@unrestrained()
def spectrum_of(
    flow: SteadyFlow,
    count: int,
    like: Spectrum | None,
    wavenumbers: Iterable[int],
    progress: Progress | None,
) -> Spectrum:
    """Return so many modes of each wavenumber, given those of a similar flow. Collective.

    Raises:
        ConvergenceError: If not even the leading one of each is found.
    """
    shapes, starts = list[Shape](), dict(like.starts if like else {})
    notices, solvers, neutral, solves = list[str](), set[str](), dict[int, float](), 0
    for m in wavenumbers:
        which = f"with the wavenumber {m}, " * flow.case.axisymmetric
        near, set_up = starts.get(m, (None, None))
        pencil = pencil_for(flow, m, set_up, progress)
        precise = pencil.factorised or (flow.case.stability and flow.case.stability.onset)
        tolerance = TOLERANCE if precise else _ITERATIVE
        try:
            pairs, taken, unresolved = rightmost(pencil, count, near, tolerance)
        except ConvergenceError as error:
            raise ConvergenceError(f"{which}{error}") from None
        shapes += (found := shapes_of(pencil, pairs))
        notices += pencil.linear.notices
        if len(found) < count:
            why = "the mesh has no more" if len(pairs) < count else "the others were those again"
            if unresolved is not None:
                why = f"the next lie close together at a growth rate of about {unresolved.real:.2g}"
            notices.append(
                f"stability: {which}only {len(found)} of the {count} modes were found; {why}"
            )
        starts[m] = Start(pairs[0].vector.real.copy(), pencil.flow.set_up)
        neutral[m], solves = max(TOLERANCE * pencil.rate, pairs[0].error), solves + taken
        solvers.add("direct" if pencil.factorised else flow.options.method)
        del pencil  # Its factors make room for the next one's.
    modes, solver = Modes(flow, shapes), " and ".join(sorted(solvers))
    first = abs(modes.shapes[0].wavenumber)
    return Spectrum(modes, neutral[first], solves, solver, list(dict.fromkeys(notices)), starts)
