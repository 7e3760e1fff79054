"""Stewart's Krylov–Schur decomposition of T = (σ − A)⁻¹, whose pole σ may move as in Ruhe's method.

SLEPc holds and orthogonalises the basis. Its own driver, EPS, would lose that basis with each new
pole, and tests for convergence only when the basis is full.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
from mpi4py import MPI
from numpy.typing import NDArray
from petsc4py import PETSc

from stokes_gen._common.errors import InputError
from stokes_gen._operator.spaces import Reals, Vector

type Complexes = NDArray[np.complex128]

_EXHAUSTED = 1e-12
"""A new direction is only rounding if orthogonalising it leaves this share of its length."""

_SOUND = 0.5**0.5
"""One pass of Gram–Schmidt is enough if it leaves this share. After one that leaves less, each new
direction would multiply the basis's loss of orthogonality."""


def slepc() -> Any:
    """Return the module SLEPc, or say how to get it."""
    try:
        from slepc4py import SLEPc
    except ImportError:
        raise InputError(
            "stability needs slepc4py, built for the same PETSc as DOLFINx. With conda: "
            "conda install -c conda-forge slepc4py"
        ) from None
    return SLEPc


class Ritz(NamedTuple):
    """The approximate eigenvalues of A with no negative imaginary part.

    Attributes:
        residuals: ‖Tx − θx‖/‖θx‖ for each, where θ = 1/(σ − λ).
        conditions: About how many times its residual each θ may be off, in proportion.
        coordinates: A row for each x, in the basis.
    """

    values: Complexes
    residuals: Vector
    conditions: Vector
    coordinates: Complexes

    def take(self, chosen: Any) -> "Ritz":
        """Return some of them."""
        return Ritz(*(each[chosen] for each in self))


class KrylovSchur:
    """T V[:, :k] = V[:, :k + 1] H, with orthonormal columns in V. All methods are collective.

    Args:
        start: This rank's entries of the first direction.
        capacity: The greatest k.

    Attributes:
        size: k.
        exhausted: Whether T leads to no new direction, so that the Ritz pairs are exact.
    """

    def __init__(self, comm: MPI.Comm, start: Vector, pole: float, capacity: int) -> None:
        self._comm, self.pole, self.capacity = comm, pole, capacity
        self._work = PETSc.Vec().createMPI((start.size, None), comm=comm)
        self._basis = slepc().BV().create(comm)
        self._basis.setSizesFromVec(self._work, capacity + 1)
        self._basis.setType("mat")
        self._H = np.zeros((capacity + 1, capacity))
        self.size, self.exhausted = 0, False
        self._append(start, 0)

    def destroy(self) -> None:
        """Free the basis."""
        self._basis.destroy()
        self._work.destroy()

    def extend(self, T: Callable[[Vector], Vector]) -> None:
        """Take a step of Arnoldi's method."""
        k = self.size
        self._basis.copyVec(k, self._work)
        self._H[: k + 2, k] = column = self._append(T(self._work.array_r), k + 1)
        self.size, self.exhausted = k + 1, column[-1] <= _EXHAUSTED * np.linalg.norm(column)

    def ritz(self) -> Ritz:
        """Return the Ritz pairs."""
        k = self.size

        def pairs() -> Ritz:
            theta, left, Y = scipy.linalg.eig(self._H[:k, :k], left=True)
            cosines = np.maximum(abs((left.conj() * Y).sum(axis=0)), np.finfo(float).eps)
            kept = (theta.imag >= 0) & (theta != 0)
            theta, Y = theta[kept], Y[:, kept].astype(complex)
            residuals = abs(self._H[k, :k] @ Y / theta)
            return Ritz(self.pole - 1 / theta, residuals, 1 / cosines[kept], Y.T)

        return self._agreed(pairs)

    def vector(self, coordinates: Vector) -> Vector:
        """Return a combination of the first directions."""
        self._basis.setActiveColumns(0, coordinates.size)
        self._basis.multVec(1.0, 0.0, self._work, np.ascontiguousarray(coordinates))
        return np.array(self._work.array_r)

    def truncate(self, rank: Callable[[Complexes], Vector], count: int) -> None:
        """Keep the span of about so many Ritz vectors: those whose values ``rank`` highest."""
        k, H = self.size, self._H

        def schur_vectors() -> Reals:
            S, _, real, imaginary, Z, *_ = scipy.linalg.lapack.dgees(lambda *_: 0, H[:k, :k])
            with np.errstate(all="ignore"):
                ranks = rank(self.pole - 1 / (real + 1j * abs(imaginary)))
            chosen = np.zeros(k, np.int32)
            chosen[np.argsort(-ranks)[:count]] = 1  # LAPACK keeps a pair if either is chosen.
            S, Z, _, _, kept, *_ = scipy.linalg.lapack.dtrsen(chosen, S, Z, job="N")
            return np.asarray(Z[:, : kept + bool(S[kept, kept - 1])])

        Z = self._agreed(schur_vectors)
        Q = scipy.linalg.block_diag(Z, 1.0)
        self._transform(Q, Q.T @ H[: k + 1, :k] @ Z)

    def move_pole(self, pole: float) -> None:
        """Become the decomposition for another pole, with the same span."""
        k, H = self.size, self._H[: self.size + 1, : self.size]
        # (σ' − A) V H = V (I + (σ' − σ) H) = V Q R, so that T' V Q = V H R⁻¹.
        Q, R = self._agreed(lambda: scipy.linalg.qr(np.eye(k + 1, k) + (pole - self.pole) * H))
        self._transform(Q, scipy.linalg.solve_triangular(R[:k], H.T @ Q, trans="T").T)
        self.pole = pole

    def _append(self, direction: Vector, place: int) -> Vector:
        """Orthonormalise a new column, and return its coordinates."""
        basis, work = self._basis, self._work
        work.array[:] = direction
        coordinates, length = np.zeros(place + 1), work.norm()
        basis.setActiveColumns(0, place)
        for _ in range(2 if place else 0):
            components = basis.dotVec(work)
            basis.multVec(-1.0, 1.0, work, components)
            coordinates[:-1] += components
            before, length = length, work.norm()
            if length > _SOUND * before:
                break
        work.scale(1 / (length or 1.0))
        basis.insertVec(place, work)
        coordinates[-1] = length
        return coordinates

    def _transform(self, Q: Reals, H: Reals) -> None:
        """Replace V by V Q, and the matrix by H."""
        matrix = PETSc.Mat().createDense(Q.shape, array=np.asfortranarray(Q), comm=MPI.COMM_SELF)
        self._basis.setActiveColumns(0, len(Q))
        self._basis.multInPlace(matrix, 0, len(H))
        matrix.destroy()
        self.size, self._H[:] = H.shape[1], 0
        self._H[: len(H), : self.size] = H

    def _agreed[T](self, find: Callable[[], T]) -> T:
        """Return the first rank's dense result, since processors may round differently."""
        return self._comm.bcast(None if self._comm.rank else find())
