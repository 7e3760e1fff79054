"""The material's derivatives in the shear rate and in the scalars, for Newton's method.

They are differences of the case's own formulas, so that any law has them.
"""

import numpy as np

from stokes_gen._common.ranks import largest
from stokes_gen._flow.case.formula import SHEAR_RATE
from stokes_gen._flow.physics.material import Material, Reading, Site
from stokes_gen._operator.faces import Face
from stokes_gen._operator.scalar import NodeMatrices
from stokes_gen._operator.spaces import Reals
from stokes_gen._operator.system import StokesSystem
from stokes_gen._operator.terms.tangent import Tangent

NUDGE = 1e-7
"""The step of such a difference, as a share of the variable's size."""

_THINNEST = -0.9999
"""The least d log μ / d log γ̇ that counts. At −1 the stress no longer grows with the rate."""


class Linearisation:
    """Linearises the material's latest state. All methods are collective.

    Near a yield stress, Newton's plain steps throw the shear rate back and forth through zero. The
    safeguard of Rudi, Shih and Stadler (2020) treats the stress as an unknown of its own: the
    tangent takes the stress that the last linear solve has predicted, up to the size of the law's.
    Where the rate is too high, that is nearly Picard's step, and at the solution it is Newton's.
    """

    def __init__(self, material: Material, system: StokesSystem) -> None:
        self._material, self._system = material, system
        self._last: dict[Site, tuple[Reading, Reals]] = {}

    def forget(self) -> None:
        """Start from the law's own stress again."""
        self._last = {}

    def tangent(self, frozen: bool = False) -> Tangent:
        """Return the term of the shear rate; ``frozen`` makes it zero, for a step of Picard's."""
        material, system = self._material, self._system
        mu, points, found = system.coefficients.mu, system.points, material.readings[material.cells]
        slope, factor, stress = self._at(material.cells, frozen)
        weighted = found.strain * (points.weights / points.weights.sum(axis=0))
        pairs = (
            (stress / mu).reshape(-1, *points.weights.shape),
            weighted.reshape(-1, *points.weights.shape),
        )
        means = pairs[0].transpose(2, 0, 1) @ pairs[1].transpose(2, 1, 0)
        return Tangent(
            stress=stress / mu,
            drag=factor * (0 if found.drag is None else found.drag / mu),
            means=means.reshape(-1, *[system.dim] * 4),
            outflow=self._outflow(frozen),
            stiffening=1 + largest(system.comm, float(slope.max(initial=0))),
        )

    def by_scalar(self, name: str, size: float, matrices: NodeMatrices) -> list[Reals]:
        """Return the derivative of each component's momentum rows in a scalar of a usual size."""
        material, points = self._material, self._system.points
        viscosity, drag = self._slopes(material.cells, name, NUDGE * size)
        stress = 2 * viscosity * material.readings[material.cells].strain
        parts = [
            matrices.from_cells(points.matrices(drag * points.values(u), row))
            for u, row in zip(material.velocity, stress, strict=True)
        ]
        if (site := material.outlet) and (face := self._system.outflow):
            slope, phi = self._slopes(site, name, NUDGE * size)[0], face.cell_basis[0]
            for part, traction in zip(
                parts, _transposed(face, material.readings[site]), strict=True
            ):
                blocks = np.einsum("fq,fqm,fqn->fmn", face.weights * slope * traction, phi, phi)
                part -= matrices.from_cells(blocks, face.cells)
        return parts

    def _slopes(self, site: Site, name: str, step: Reals | float) -> tuple[Reals, Reals | float]:
        """Return the derivatives of the viscosity and the drag in one variable."""
        found = self._material.readings[site]
        viscosity, drag = site.evaluate(
            self._material.t, found.known | {name: found.known[name] + step}
        )
        before = 0.0 if found.drag is None else found.drag
        with np.errstate(all="ignore"):
            of_drag = 0.0 if drag is None else _finite((drag - before) / step)
            return _finite((viscosity - found.viscosity) / step), of_drag

    def _at(self, site: Site, frozen: bool) -> tuple[Reals, Reals, Reals]:
        """Return d log μ / d log γ̇, and for each ε(w):∇u the changes of log μ and the stress."""
        found = self._material.readings[site]
        mu, rate, strain = found.viscosity, found.known[SHEAR_RATE], found.strain
        slope = self._slopes(site, SHEAR_RATE, NUDGE * rate)[0] * rate / mu * (not frozen)
        with np.errstate(all="ignore"):
            factor = _finite(2 * np.maximum(slope, _THINNEST) / rate**2)
            stress = 2 * mu * strain
            if site in self._last:
                before, tangent = self._last[site]
                change = _inner(old := before.strain, strain - old)
                predicted = 2 * before.viscosity * strain + tangent * change
                excess = np.sqrt(_inner(predicted, predicted) / 2) / (mu * rate)
                stress = np.where(slope < 0, predicted / np.fmax(excess, 1), stress)
        self._last[site] = found, factor * stress
        return slope, factor, self._last[site][1]

    def _outflow(self, frozen: bool) -> Reals | None:
        site, face = self._material.outlet, self._system.outflow
        if not (site and face):
            return None
        found, stress = self._material.readings[site], self._at(site, frozen)[2]
        strain, (phi, slopes) = found.strain, face.cell_basis
        with np.errstate(all="ignore"):  # The change of μ, with the same safeguard.
            change = _finite(_inner(stress, strain) / (2 * _inner(strain, strain)))
        tested = np.einsum("ifq,fqm->fqmi", face.weights * change * _transposed(face, found), phi)
        return -np.einsum("fqmi,fqnj->fminj", tested, np.einsum("jkfq,fqnk->fqnj", strain, slopes))


def _transposed(face: Face, found: Reading) -> Reals:
    """Return ∇uᵀn."""
    assert found.gradient is not None
    return np.asarray(np.einsum("jifq,fqj->ifq", found.gradient, face.normals))


def _inner(a: Reals, b: Reals) -> Reals:
    return np.asarray(np.einsum("ij...,ij...->...", a, b))


def _finite(values: Reals | float) -> Reals:
    return np.where(np.isfinite(values), values, 0.0)
