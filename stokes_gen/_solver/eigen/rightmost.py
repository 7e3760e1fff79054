"""The eigenvalues with the greatest real parts of (J + λM) x = 0, with no guess of where they are.

Arnoldi's method runs on T = (J + σM)⁻¹M with a real pole σ > 0, so each solve is that of an
implicit time step. T maps the left half plane into a disc, and the unstable eigenvalues outside it.
The constraints' infinite eigenvalues become zero, and are never asked for.
"""

import logging
import math
from typing import NamedTuple, Protocol

import numpy as np
from mpi4py import MPI

from stokes_gen._common.errors import ConvergenceError
from stokes_gen._common.ranks import total
from stokes_gen._operator.spaces import Vector
from stokes_gen._solver.eigen.krylov_schur import Complexes, KrylovSchur, Ritz

TOLERANCE = 1e-6
"""The residual to which Arnoldi's method takes a pair by default."""

_ACCURACY, _ROUNDING = 1e-5, 1e-13
"""With exact solves it goes on until the residual times the condition number is below the first, or
the residual below the second. Convection makes the modes far downstream very sensitive."""

_ACCEPTED = 100
"""A pair is not returned if its true residual is above so many tolerances. That norm weighs the
small scales more."""

_TIGHT, _ROUGH = 0.03, 1e-3
"""The first solves leave the first multiple of the tolerance. Later ones weigh less in a pair, by
its residual, so they may be rougher, up to the second share."""

_EXACT = 1e-10
"""Exact solves are asked for this share, which they pass by far in one step."""

_SURVEY = 24, 96
"""The least steps with the first pole, and the most if a doubtful value might still be unstable."""

_REACH, _DOUBTFUL = 10, 2
"""Values beyond the first multiple of the pencil's rate are taken for infinite. Those within the
second prolong the survey."""

_CREDIT = 0.25
"""An unconverged value holds up a later mode only if it leads by this share of its uncertainty."""

_MOVE, _STAY = 3.0, 48
"""The pole moves if the values that are sought are this factor away, and then stays so many steps.
A new pole costs about half as many solves."""

_CLEAR = 0.3
"""A new pole keeps this share of itself from every value, whose mode would drown the others."""

_CAPACITY, _KEPT = 100, 0.6
"""The basis has so many directions, and two more for each mode. A restart keeps this share."""

_CHECK = 4
"""The Ritz values are found after so many steps, times the basis's size over 40."""

_MOST_STEPS, _PER_MODE = 1500, 50
"""The limit, and what each mode adds to it."""

_REPORT = 100
"""The log gets a line after so many steps."""

log = logging.getLogger("stokes_gen")


class Pencil(Protocol):
    """J and M on real vectors, of which each rank holds a part. All methods are collective.

    Attributes:
        rate: About the greatest |λ| of an eigenvalue that may be unstable, within a factor of 3.
        exact: Whether a solve to rounding costs no more than a rough one.
        weights: They make a vector's entries comparable. Those that M ignores have the weight 0.
        row_weights: Likewise for rows. ``shift`` may change them.
    """

    comm: MPI.Intracomm
    rate: float
    exact: bool
    weights: Vector
    row_weights: Vector

    def random(self, generator: np.random.Generator) -> Vector:
        """Return a vector that holds some of every mode."""

    def shift(self, pole: float) -> None:
        """Set σ for the other methods."""

    def apply(self, x: Vector) -> Vector:
        """Return (J + σM) x."""

    def mass(self, x: Vector) -> Vector:
        """Return M x."""

    def solve(self, r: Vector, reduction: float) -> Vector:
        """Return (J + σM)⁻¹r, with that share of the residual left."""


class Eigenpair(NamedTuple):
    """λ, whose imaginary part is not negative, and x.

    Attributes:
        residual: ‖(J + λM) x‖ over ‖(σ − λ) M x‖.
        error: An estimate of how far λ is from the pencil's.
    """

    value: complex
    vector: Complexes
    residual: float
    error: float


class Found(NamedTuple):
    """The pairs by falling real part, and the solves that they took.

    Attributes:
        unresolved: If there are fewer pairs than were asked for, about where the next one lies.
    """

    pairs: list[Eigenpair]
    solves: int
    unresolved: complex | None = None


def rightmost(
    pencil: Pencil, count: int, near: Vector | None = None, tolerance: float = TOLERANCE
) -> Found:
    """Return so many pairs, of which a conjugate one is left out. Collective.

    Args:
        near: A vector that is likely to hold much of the leading mode.

    Raises:
        ConvergenceError: If not even the first is found.
    """
    search = _Search(pencil, count, tolerance)
    for relaxed in (True, False):  # A value that shows late may have needed the rough solves.
        ritz, unresolved, vectors = search.run(near, relaxed)
        pairs = [search.verified(ritz.take(k), each) for k, each in enumerate(vectors)]
        if not (bad := [each for each in pairs if not each.residual <= _ACCEPTED * tolerance]):
            return Found(pairs, search.solves, unresolved)
        near = np.sum([each.vector.real for each in pairs], axis=0)
    raise ConvergenceError(
        f"the mode with the growth rate {bad[0].value.real:.3g} leaves a residual of "
        f"{bad[0].residual:.1e} in its equations, so it cannot be trusted. Try method=direct"
    )


class _Search:
    """Arnoldi's vectors hold only the entries that have a weight, multiplied by that."""

    def __init__(self, pencil: Pencil, count: int, tolerance: float) -> None:
        self._tolerance, self._tight = tolerance, _TIGHT * tolerance
        self._pencil, self._count, self.solves = pencil, count, 0
        self._rows = np.flatnonzero(pencil.weights)
        self._weights, self._reduction = pencil.weights[self._rows], self._tight

    def run(
        self, near: Vector | None, relaxed: bool
    ) -> tuple[Ritz, complex | None, list[Complexes]]:
        """Return the converged Ritz pairs, the next value if they are too few, and the vectors."""
        pencil, self._reduction = self._pencil, _ROUGH
        pencil.shift(pencil.rate)
        noise = pencil.random(np.random.default_rng(pencil.comm.rank))
        start = self._unit(self._T(self._packed(noise)))
        if near is not None:
            start = self._unit(self._packed(near)) + _ROUGH * start
        capacity, self._reduction = _CAPACITY + 2 * self._count, self._tight
        basis = KrylovSchur(pencil.comm, start, pencil.rate, capacity)
        try:
            ritz, unresolved = self._iterate(basis, relaxed)
            self._pole = basis.pole
            parts = [[basis.vector(e) for e in (y.real, y.imag)] for y in ritz.coordinates]
        finally:
            basis.destroy()
        return ritz, unresolved, [real + 1j * imaginary for real, imaginary in parts]

    def verified(self, ritz: Ritz, packed: Complexes) -> Eigenpair:
        """Return a pair with its true residual. One more solve gives it the entries it lacks."""
        pencil, value = self._pencil, complex(ritz.values)
        gap, floor = self._pole - value, _ROUNDING if pencil.exact else self._tight
        error = float(abs(gap) * ritz.conditions * np.maximum(ritz.residuals, floor))
        self._reduction, parts = self._tolerance, [packed.real, packed.imag][: 1 + bool(value.imag)]
        x = np.asarray(gap * sum(1j**k * self._solve(part) for k, part in enumerate(parts)))
        shifted, mass = (
            f(x.real.copy()) + 1j * f(x.imag.copy()) for f in (pencil.apply, pencil.mass)
        )
        left, size = (
            self._norm(pencil.row_weights * e) for e in (shifted - gap * mass, gap * mass)
        )
        residual = left / size if size else math.inf
        return Eigenpair(complex(value.real, abs(value.imag)), x, residual, error)

    def _iterate(self, basis: KrylovSchur, relaxed: bool) -> tuple[Ritz, complex | None]:
        steps, moved, limit = 0, 0, _MOST_STEPS + _PER_MODE * self._count
        surveyed, reported = False, 0
        while True:
            for _ in range(max(_CHECK, _CHECK * basis.size // 40)):
                if basis.size < basis.capacity and not basis.exhausted:
                    basis.extend(self._T)
                    steps += 1
            ritz = basis.ritz()
            wanted = self._wanted(ritz, basis.pole)
            waiting = wanted.take(wanted.residuals > self._goals(wanted))
            surveyed = surveyed or steps >= _SURVEY[self._in_doubt(ritz, basis.pole)]
            complete = wanted.values.size == self._count and not waiting.values.size
            if (surveyed and complete) or basis.exhausted or steps >= limit:
                return _converged(wanted, steps, self._tolerance)
            if steps // _REPORT > reported:
                reported, done = steps // _REPORT, wanted.values.size - waiting.values.size
                log.info("Stability: %d of %d modes after %d steps", done, self._count, steps)
            if relaxed and surveyed and waiting.values.size:
                self._reduction = min(self._tight / min(waiting.residuals.max(), 1), _ROUGH)
            if basis.size == basis.capacity:
                basis.truncate(self._rank, round(_KEPT * basis.capacity))
            if surveyed and steps >= moved and waiting.values.size:
                pole = self._pole_for(waiting, wanted)
                if not 1 / _MOVE < pole / basis.pole < _MOVE:
                    self._pencil.shift(pole)
                    basis.move_pole(pole)
                    moved = steps + _STAY

    def _goals(self, ritz: Ritz) -> Vector | float:
        """Return the residual that each value must reach."""
        if not self._pencil.exact:
            return self._tolerance
        return np.clip(_ACCURACY / ritz.conditions, _ROUNDING, self._tolerance)

    def _rank(self, values: Complexes) -> Vector:
        """Return the real parts; for what is taken for infinite, less than any of those."""
        sizes = np.nan_to_num(abs(values), nan=np.inf)
        return np.where(sizes <= _REACH * self._pencil.rate, values.real, -sizes)

    def _wanted(self, ritz: Ritz, pole: float) -> Ritz:
        """Return the values that must converge, by falling real part.

        Arnoldi's method keeps casting rough values where no eigenvalue is. Such a one must move
        away or converge if it leads all others, since the verdict depends on that.
        """
        ranks = self._rank(ritz.values)
        credited = ranks - _CREDIT * ritz.residuals * abs(pole - ritz.values)
        credited[ranks.argmax()] = np.inf
        chosen = np.argsort(-credited)[: self._count]
        return ritz.take(chosen[np.argsort(-ranks[chosen])])

    def _in_doubt(self, ritz: Ritz, pole: float) -> bool:
        """Return whether a rough value may hide an unstable eigenvalue that would lead."""
        values, lead = ritz.values, max(self._rank(ritz.values).max(), 0)
        reaching = values.real + _CREDIT * ritz.residuals * abs(pole - values) > lead
        rough = (ritz.residuals > _ROUGH) & (abs(values) <= _DOUBTFUL * self._pencil.rate)
        return bool((reaching & rough).any())

    def _pole_for(self, waiting: Ritz, wanted: Ritz) -> float:
        """Return one as far from the origin as the values that wait, and well right of them."""
        sizes = abs(waiting.values)
        pole = float(sizes.max() if wanted.residuals[0] > self._tolerance else np.median(sizes))
        least = max(2 * float(waiting.values.real.max()), self._pencil.rate / _REACH**2)
        pole = min(max(pole, least), _REACH * self._pencil.rate)
        while (abs(pole - wanted.values) < _CLEAR * pole).any():
            pole *= 1 + 2 * _CLEAR
        return pole

    def _solve(self, packed: Vector) -> Vector:
        x = np.zeros(self._pencil.weights.size)
        x[self._rows] = packed / self._weights
        self.solves += 1
        return self._pencil.solve(
            self._pencil.mass(x), _EXACT if self._pencil.exact else self._reduction
        )

    def _T(self, packed: Vector) -> Vector:
        return self._packed(self._solve(packed))

    def _packed(self, x: Vector) -> Vector:
        return x[self._rows] * self._weights

    def _norm(self, x: Vector | Complexes) -> float:
        return math.sqrt(total(self._pencil.comm, np.vdot(x, x).real)[0])

    def _unit(self, x: Vector) -> Vector:
        return x / (self._norm(x) or 1.0)


def _converged(wanted: Ritz, steps: int, tolerance: float) -> tuple[Ritz, complex | None]:
    """Return those up to the first that has not converged, and that one's value."""
    count = int(np.cumprod(wanted.residuals <= tolerance).sum())
    if not count:
        value = wanted.values[0]
        raise ConvergenceError(
            f"the leading eigenvalue did not converge in {steps} steps. It seems to have about the "
            f"growth rate {value.real:.2g} and the angular frequency {abs(value.imag):.2g}, among "
            "many others, as in a long domain or on a coarse mesh"
        )
    following = complex(wanted.values[count]) if count < wanted.values.size else None
    return wanted.take(slice(count)), following
