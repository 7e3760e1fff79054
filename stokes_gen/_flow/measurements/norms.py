"""The integrals of |u|² and of (div u)², in one sweep."""

from dataclasses import dataclass

from stokes_gen._operator.assembly.assembler import Assembler
from stokes_gen._operator.assembly.packing import Packing
from stokes_gen._operator.forms.form import residual_form
from stokes_gen._operator.forms.point import VELOCITY, Field, Point, Tensor, inner
from stokes_gen._operator.forms.term import Term
from stokes_gen._operator.spaces import Vector
from stokes_gen._operator.system import StokesSystem

_SPEED, _DIVERGENCE = Field("squared speed", "pressure"), Field("squared divergence", "pressure")


@dataclass(frozen=True)
class _SquaredSpeed(Term):
    """The pressure's basis sums to 1, so the rows sum to the integral."""

    def integrand(self, at: Point) -> Tensor:
        return inner(at.u.value, at.u.value) * at.test(_SPEED).value


@dataclass(frozen=True)
class _SquaredDivergence(Term):
    def degree(self, k: int) -> int:
        return 2 * k - 2

    def integrand(self, at: Point) -> Tensor:
        return at.u.div * at.u.div * at.test(_DIVERGENCE).value


class Norms:
    """Construction and calls are collective."""

    def __init__(self, system: StokesSystem) -> None:
        self._rows = {f: Packing(system.layout, f).zeros(float) for f in (_SPEED, _DIVERGENCE)}
        form = residual_form(
            [_SquaredSpeed(), _SquaredDivergence()], system.geometry, system.degree
        )
        self._sweep = Assembler(system).rows(form, {}, self._rows)

    def __call__(self, u: Vector) -> tuple[float, float]:
        """Return this rank's parts of the two."""
        for rows in self._rows.values():
            rows.fill(0)
        self._sweep({VELOCITY.name: u})
        return float(self._rows[_SPEED].sum()), float(self._rows[_DIVERGENCE].sum())
