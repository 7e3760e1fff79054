"""Flexible GMRES: cycles in the kernels' precision, on residuals in double precision."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from mpi4py import MPI

from stokes_gen._operator.kernels.library import Kernels, Step, Steps, padded, run, zeros
from stokes_gen._operator.matrix_free.operator import Array
from stokes_gen._solver.outcome import Monitor, Outcome
from stokes_gen._solver.profile import timed_steps
from stokes_gen._solver.refinement import Corrector, Report, refine

LENGTH, LONGEST = 20, 160
"""A cycle's steps. One that makes slow progress doubles its length, up to the second figure."""

STALLED = "the iteration has stalled"
"""Why a solve has stopped whose cycles no longer gain. Only ``round_off`` can tell the cause."""

_SHORT, _BRISK = 7, 0.56
"""A cycle of the usual length restarts in its own precision after so many steps, which keeps the
basis small. Restarts come half as often whenever a step leaves more than the second figure."""

_REACH = {4: 8e-6, 8: 1e-11}
"""By the bytes of a real, the reduction of a cycle at which rounding errors soon take over."""

_MARGIN = 0.8
"""The last cycle aims this far below the tolerance, since it sees one norm of the two."""

_SLOW = 0.02
"""A cycle that misses its aim and leaves more than this share of the residual was too short."""

_AS_EXPECTED = 1.01
"""A cycle may fail to halve the residual if it has foreseen that, within this factor."""

_SPENT = 1e-5
"""A new direction is only rounding if orthogonalising it leaves this share of its square."""

_CANCELLED = {4: 0.0, 8: 1e-2}
"""By the bytes of a real, the share of its square below which a direction is orthogonalised again.
In single precision the product's own rounding leaves nothing to save."""


@dataclass(frozen=True)
class Equations:
    """A preconditioned system, as steps on vectors whose length is a multiple of the lanes.

    Attributes:
        kernels: The precision of the cycles.
        weights: The inner product of residuals, about 1 / diag K; zero on rows that do not count.
        expand: Given v, z and w, returns the steps for z ≈ K⁻¹v and w = K z − v.
        residual: Given b, x and r in double precision, returns the steps for r = b − K x.
    """

    kernels: Kernels
    weights: Array
    expand: Callable[[Array, Array, Array], Steps]
    residual: Callable[[Array, Array, Array], Steps]


class FGMRES(Corrector):
    """Solves K x = b until the plain and the weighted residual, both recomputed, are small.

    Attributes:
        b: The right side, which the caller fills.
        x: The guess, and then the solution.
        r: The last residual.
        stalled: Whether the last solve stopped because its cycles no longer gained.
        plain: Whether the plain residual must be small too, and not only the weighted one.
        run: Takes the steps. A profile puts its own function here.
    """

    estimates = True

    def __init__(self, comm: MPI.Comm, equations: Equations, length: int = LENGTH) -> None:
        self._comm, self._equations, self._size = comm, equations, equations.weights.size
        self.b, self.x, self.r = (zeros(self._size, np.float64) for _ in range(3))
        self.run: Callable[[Steps], None] = run
        steps = equations.residual(self.b, self.x, self.r)
        self._residual = timed_steps(
            "residual", [step._replace(name=f"{step.name}, double") for step in steps]
        )
        self._numbers = np.zeros(LONGEST + 1)  # what the kernels take and give besides vectors
        self._measure_b, self._measure_r = (
            equations.kernels.bind("measure", self._size, equations.weights, each, self._numbers)
            for each in (self.b, self.r)
        )
        self.stalled, self.plain = False, True
        self._allocate(length)

    def _allocate(self, length: int) -> None:
        self._length = length
        self._V, self._Z = (self._equations.kernels.zeros((length + 1, self._size)) for _ in "VZ")
        bind, numbers = self._equations.kernels.bind, self._numbers
        self._begin = bind("narrow", self._size, numbers, self.r, self._V)
        self._end = bind("add_basis", self._size, numbers, self._Z, self.x)
        self._dot = bind("dot_basis", self._size, self._equations.weights, self._V, numbers)
        self._mix = bind("mix_basis", self._size, numbers, self._V)
        self.forget_steps()

    def forget_steps(self) -> None:
        """Have ``expand`` asked again, after a change in the preconditioner's constants."""
        self._expansions: list[Steps] = []

    def solve(
        self,
        rtol: float,
        max_iterations: int,
        guessed: bool,
        monitor: Monitor | None = None,
        earlier: Outcome | None = None,
    ) -> Outcome:
        """Improve ``x``, or without a guess start from zero. Collective."""
        self._of_b = self._of_r = self._norms(self._measure_b)
        self._known = not (guessed and self._of_b[0] > 0)
        if self._known:
            self.x[:], self.r[:] = 0, self.b
        self.stalled, self._stride = False, _SHORT if self._length == LENGTH else LONGEST
        if self._of_b[0] == 0:
            return Outcome(True, 0, [0.0], residual=0.0)
        length, outcome = self._length, refine(self, rtol, max_iterations, monitor, earlier)
        outcome.residual = self._of_r[0] / self._of_b[0]
        if self._length > length:
            outcome.notices.append(
                f"slow convergence: the FGMRES cycles grew to {self._length} steps"
            )
        return outcome

    def estimate(self, load: Callable[[Array], Steps], rtol: float, steps: int) -> Array:
        """Return ``x`` after a few steps from zero, with no residual in double precision.

        Args:
            load: Returns the steps that put the right side into a vector of the cycles' precision.
        """
        self.x[:] = 0
        self.run(load(self._V[0]))
        self._dot(0)
        if norm := math.sqrt(self._total(1)[0]):
            self._numbers[0] = 1 / norm
            self._mix(0, 0)
            self._arnoldi(norm, rtol, min(steps, self._length), lambda _: None)
        return self.x

    def measure(self) -> float:
        if not self._known:
            self.run(self._residual)
            self._of_r, self._known = self._norms(self._measure_r), True
        plain, weighted = (r / b for r, b in zip(self._of_r, self._of_b, strict=True))
        return max(weighted, self.plain * plain)

    def correct(self, reduction: float, iterations: int, report: Report) -> str:
        wanted = _MARGIN * reduction  # the cycles that are left share it evenly
        cycles = math.ceil(math.log(wanted, _REACH[self._V.itemsize])) if wanted > 0 else 1
        self._aim, self._before, self._left = wanted ** (1 / cycles), self._of_r[1], iterations
        self._expected = self._cycle(self._before, self._aim, min(iterations, self._length), report)
        self._known = False
        return ""

    def judge(self, before: float, size: float, iterations: int) -> str:
        share = self._of_r[1] / self._before
        foreseen = 0 if self._spent else _AS_EXPECTED * self._expected
        if not share < min(max(0.5, foreseen), 1):
            self.stalled = True
            return STALLED
        if self._expected > max(self._aim, _SLOW) and self._length < min(self._left, LONGEST):
            self._allocate(min(2 * self._length, LONGEST))
        return ""

    def _norms(self, measure: Callable[[], None]) -> tuple[float, float]:
        self._pass("residual norms", measure, singles=1, doubles=1, flops=5)
        plain, weighted = self._total(2)
        return math.sqrt(plain), math.sqrt(weighted)

    def _pass(
        self, name: str, call: Callable[[], None], *, singles: int, doubles: int = 0, flops: int
    ) -> None:
        """Take a step over whole vectors, given the numbers that it moves and makes per entry."""
        moved = singles * self._V.itemsize + doubles * 8
        self.run([Step(name, call, moved * self._size, flops * self._size)])

    def _total(self, count: int) -> list[float]:
        if self._comm.size > 1:
            self._comm.Allreduce(MPI.IN_PLACE, self._numbers[:count])
        return list(self._numbers[:count].tolist())

    def _cycle(self, norm: float, aim: float, length: int, report: Report) -> float:
        """Add one cycle's correction to x, and return the reduction that it expects."""
        self._numbers[0], reduction = 1 / norm, 1.0
        self._pass("start and end of cycles", self._begin, singles=1, doubles=1, flops=1)
        while True:
            gains, rest = self._arnoldi(
                norm * reduction,
                aim / reduction,
                min(self._stride, length),
                lambda gain, so_far=reduction: report(so_far * gain),  # type: ignore[misc]
            )
            reduction, length = reduction * gains[-1], length - len(gains)
            if not (rest and length):
                return reduction
            self._numbers[: len(rest)] = rest
            mix = partial(self._mix, len(rest) - 1, 0)
            self._pass("start and end of cycles", mix, singles=len(rest) + 1, flops=2 * len(rest))
            self._stride *= 1 + (gains[-1] > _BRISK ** len(gains))

    def _arnoldi(
        self, norm: float, aim: float, length: int, report: Report
    ) -> tuple[list[float], list[float]]:
        """Take some steps from the basis's first vector, and add their correction to x.

        The new direction is K z − v and not K z, which is nearly v. Without that cancellation one
        classical Gram–Schmidt pass keeps the basis orthogonal, and its one reduction also gives
        the new norm, by Pythagoras. Only where K z is far larger than v, as when a soft fluid
        pushes a stiff one, does it take a second pass.

        Returns:
            The reduction after each step and, if more steps are called for, the new unit residual
            in the basis.
        """
        numbers, gains = self._numbers, []
        R: list[list[float]] = []  # by columns
        rotations: list[tuple[float, float]] = []
        g = [1.0]
        for j in range(length):
            if j == len(self._expansions):
                self._expansions.append(
                    self._equations.expand(self._V[j], self._Z[j], self._V[j + 1])
                )
            self.run(self._expansions[j])
            h, square, remainder = self._components(j)
            column = [*h[:-1], h[-1] + 1]
            if max(remainder, 0) < _CANCELLED[self._V.itemsize] * square:
                self._orthogonalise(h, 1)
                h, square, remainder = self._components(j)
                column = [first + second for first, second in zip(column, h, strict=True)]
            # If nothing is left but rounding, the cycle ends here.
            self._spent = spent = not remainder > _SPENT * square
            below = math.sqrt(_SPENT * square if spent else remainder)
            for k, (c, s) in enumerate(rotations):
                column[k : k + 2] = (
                    c * column[k] + s * column[k + 1],
                    c * column[k + 1] - s * column[k],
                )
            pivot = math.hypot(column[j], below) or math.nan
            rotations.append((column[j] / pivot, below / pivot))
            R.append([*column[:j], pivot])
            g[j:] = rotations[j][0] * g[j], -rotations[j][1] * g[j]
            gains.append(abs(g[-1]))
            report(gains[-1])
            if spent or abs(g[-1]) <= aim or j + 1 == length:
                break
            self._orthogonalise(h, below)

        y = g[:-1]
        for j in reversed(range(len(R))):
            y[j] /= R[j][j]
            y[:j] = [y[k] - y[j] * R[j][k] for k in range(j)]
        if math.isfinite(sum(y)):
            numbers[: len(y)] = [norm * each for each in y]
            end = partial(self._end, len(y))
            self._pass("start and end of cycles", end, singles=len(y), doubles=2, flops=2 * len(y))
        if spent or not abs(g[-1]) > aim:
            return gains, []
        rest = [math.copysign(1, g[-1])]
        for c, s in reversed(rotations):
            rest[:1] = -s * rest[0], c * rest[0]
        last = rest.pop() / below  # The newest vector has not been orthogonalised.
        return gains, [*(each - last * own for each, own in zip(rest, h, strict=True)), last]

    def _components(self, j: int) -> tuple[list[float], float, float]:
        """Return those of vector j + 1 along the ones before, its square, and that of its rest."""
        self._pass("Gram–Schmidt", partial(self._dot, j + 1), singles=j + 3, flops=2 * j + 5)
        *h, square = self._total(j + 2)
        return h, square, square - sum(each * each for each in h)

    def _orthogonalise(self, h: list[float], norm: float) -> None:
        """Take those components from the newest vector, and divide it by a norm."""
        new = len(h)
        self._numbers[: new + 1] = [*(-each / norm for each in h), 1 / norm]
        self._pass("Gram–Schmidt", partial(self._mix, new, new), singles=new + 2, flops=2 * new + 2)


def of_functions(
    comm: MPI.Comm,
    kernels: Kernels,
    size: int,
    precondition: Callable[[Array], Array],
    multiply: Callable[[Array], Array],
    length: int,
) -> tuple[FGMRES, Array]:
    """Return FGMRES for two functions of plain vectors, and the weights for the caller to fill.

    Only the weighted residual counts, and the vectors of the solver are padded.
    """
    weights = kernels.zeros(padded(size))

    def expand(v: Array, z: Array, w: Array) -> Steps:
        def call() -> None:
            z[:size] = precondition(v[:size])
            np.subtract(multiply(z[:size]), v[:size], out=w[:size])

        return [Step("expansion", call)]

    def residual(b: Array, x: Array, r: Array) -> Steps:
        return [Step("residual", lambda: np.subtract(b[:size], multiply(x[:size]), out=r[:size]))]

    solver = FGMRES(comm, Equations(kernels, weights, expand, residual), length)
    solver.plain = False
    return solver, weights[:size]
