"""The pressure that bears the weight of a stratified fluid.

It is no polynomial of the pressure's degree, and the discrete equations would answer the rest with
a flow. So the part of the force that depends on the height alone is taken out, with its pressure.
The exact equations do not notice that.
"""

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import scipy.sparse

from stokes_gen._common.kept import Kept
from stokes_gen._common.ranks import largest, total
from stokes_gen._operator import splines
from stokes_gen._operator.faces import Face
from stokes_gen._operator.spaces import Reals, Vector, node_positions
from stokes_gen._operator.system import StokesSystem

_DEGREE, _PIECES = 3, 40
"""The force is fitted by a spline of this degree, with a piece for each cell's height, or fewer."""

_SAMPLES = 4001
"""A given profile is integrated by the trapezoidal rule at so many heights."""

_MARGIN = 0.0137
"""The share of a piece by which a cell must overlap it. No regular mesh lies on that limit."""

_RANK = 1e-8
"""A profile that the spline fits within the root of this share adds nothing to it."""


_DIGITS = 13
"""Two directions that agree to so many are the same but for rounding."""


class _Pressures(NamedTuple):
    """A column for each: its owned nodal values, and ∫ φ n·v over the openings and everywhere."""

    nodal: Reals
    on_openings: scipy.sparse.csc_array
    on_all: scipy.sparse.csc_array


class Hydrostatic:
    """Fits a force by a weight: the gradient of a pressure φ(height). All is collective.

    Args:
        up: The unit vector along which heights are measured.
        faces: All boundaries, each with whether it is open.
        profile: Gives a force along ``up`` at some heights. The fit reproduces it exactly, however
            sharp it is.
    """

    def __init__(
        self,
        system: StokesSystem,
        up: Vector,
        faces: Sequence[tuple[Face, bool]],
        profile: Callable[[Vector], Vector],
        kept: Kept,
    ) -> None:
        self._system, self._up, comm = system, up, system.comm
        self._faces, self._profile = faces, profile
        self._kept = partial(kept, depends=up.round(_DIGITS).tolist())
        heights, self._knots, forces = self._kept("spline", lambda: _spline(system, up))
        self._forces = scipy.sparse.hstack([forces, profile(heights)[:, None]], "csr")
        volumes = system.sizes.u_volumes
        if pieces := system.pieces:
            volumes = volumes * (pieces.of_nodes(system.V)[: volumes.size] < pieces.count)
        self._fluid = np.repeat(volumes > 0, system.dim)
        self._moments = volumes * (
            heights - total(comm, volumes @ heights) / total(comm, volumes.sum())
        )
        self._weighted = (self._forces.T * volumes).tocsr()
        gram = total(comm, (self._weighted @ self._forces).toarray())
        scales = np.where(gram.diagonal() > 0, gram.diagonal(), 1) ** -0.5
        scales = np.outer(scales, scales)
        self._inverse = scales * np.linalg.pinv(scales * gram, _RANK, hermitian=True)

    @cached_property
    def _pressures(self) -> _Pressures:
        """Those of the spline's basis, and the profile's."""

        def of(knots: Vector, degree: int, coefficients: Reals) -> _Pressures:
            integral = partial(splines.antiderivatives, knots, degree, coefficients)
            return _tabulated(self._system, self._faces, lambda x: integral(x @ self._up))

        knots, table = self._knots, np.linspace(self._knots[0], self._knots[-1], _SAMPLES)
        units = np.eye(knots.size - _DEGREE - 1)
        of_spline = self._kept("spline's pressures", lambda: of(knots, _DEGREE, units))
        exact = of(np.pad(table, 1, "edge"), 1, self._profile(table)[:, None])
        nodal, *loads = zip(of_spline, exact, strict=True)
        return _Pressures(np.hstack(nodal), *(scipy.sparse.hstack(each, "csc") for each in loads))

    def fit(self, force: Vector) -> Vector:
        """Return the numbers that stand for a force's weight."""
        along = force.reshape(-1, self._system.dim) @ self._up
        numbers = self._solve(self._weighted @ along)
        # The normal equations lose digits, and a fluid at rest needs them all.
        return numbers + self._solve(self._weighted @ (along - self._forces @ numbers))

    def unbalanced(self, force: Vector) -> float:
        """Return the share of a force that is no weight."""
        left, size = force - self.force(self.fit(force)), self._system.norm(force[self._fluid])
        return self._system.norm(left[self._fluid]) / size if size else 0.0

    def is_stable(self, force: Vector) -> bool:
        """Return whether a force grows upwards on the whole, as with the lighter fluid above."""
        along = force.reshape(-1, self._system.dim) @ self._up
        return bool(total(self._system.comm, self._moments @ along)[0] > 0)

    def force(self, numbers: Vector) -> Vector:
        """Return a weight at the owned velocity nodes."""
        return np.outer(self._forces @ numbers, self._up).ravel()

    def pressure(self, numbers: Vector) -> Vector:
        """Return its φ at the owned pressure nodes. It has the mean zero."""
        return np.asarray(self._pressures.nodal @ numbers)

    def on_openings(self, numbers: Vector) -> Vector:
        """Return the owned rows of ∫ φ n·v over the open boundaries."""
        return np.asarray(self._pressures.on_openings @ numbers)

    def on_boundaries(self, numbers: Vector) -> Vector:
        """Return the owned rows of ∫ φ n·v over all boundaries."""
        return np.asarray(self._pressures.on_all @ numbers)

    def transposed(self, force: Vector, on_openings: Vector) -> Vector:
        """Apply the transpose of the map from a force to its ``force`` and its ``on_openings``."""
        along = force.reshape(-1, self._system.dim) @ self._up
        numbers = self._solve(along @ self._forces + on_openings @ self._pressures.on_openings)
        return np.outer(numbers @ self._weighted, self._up).ravel()

    def in_reactions(
        self, force: Vector, on_boundaries: Vector, pressures: Vector | None
    ) -> Vector:
        """Likewise for its ``force``, its ``on_boundaries``, and minus its ``pressure``."""
        mine = force.reshape(-1, self._system.dim) @ self._up @ self._forces
        mine += on_boundaries @ self._pressures.on_all
        mine -= 0 if pressures is None else pressures @ self._pressures.nodal
        return np.outer(self._solve(mine) @ self._weighted, self._up).ravel()

    def _solve(self, mine: Vector) -> Vector:
        return np.asarray(self._inverse @ total(self._system.comm, mine))


def _spline(system: StokesSystem, up: Vector) -> tuple[Vector, Vector, scipy.sparse.csr_array]:
    """Return the owned nodes' heights, the knots, and the basis at those heights."""
    heights = node_positions(system.V) @ up
    knots = _knots(system, heights[system.V.dofmap.list[: system.sizes.volumes.size]])
    heights = heights[: system.n_u // system.dim]
    return heights, knots, splines.basis(knots, _DEGREE, heights)


def _tabulated(
    system: StokesSystem, faces: Sequence[tuple[Face, bool]], at: Callable[[Reals], Reals]
) -> _Pressures:
    """Return some pressures with the mean zero, given what has a column for each at any points."""
    nodal = at(node_positions(system.Q)[: system.n_p])
    offsets = np.array([system.mean(each) for each in nodal.T])
    on_openings = on_all = scipy.sparse.csc_array((system.n_u, offsets.size))
    for face, opened in faces:
        load = _loads(face, at(face.points) - offsets)
        on_openings, on_all = on_openings + opened * load, on_all + load
    return _Pressures(nodal - offsets, on_openings, on_all)


def _loads(face: Face, pressures: Reals) -> scipy.sparse.csc_array:
    """Return a column of ∫ φ n·v for each of some pressures at a face's points."""
    loads = (
        face.integrate(each[..., None] * face.normals) for each in pressures.transpose(2, 0, 1)
    )
    return scipy.sparse.hstack([scipy.sparse.csc_array(each[:, None]) for each in loads], "csc")


def _knots(system: StokesSystem, heights: Reals) -> Vector:
    """Return knots no closer than the cells between them are high, given their nodes' heights."""
    comm, low, high = system.comm, heights.min(axis=1), heights.max(axis=1)
    bottom, top = -largest(comm, -low.min(initial=np.inf)), largest(comm, high.max(initial=-np.inf))
    least, knots = (top - bottom) / _PIECES, [bottom]
    for _ in range(_PIECES):
        margin = least * _MARGIN
        near = (low < knots[-1] + least - margin) & (high > knots[-1] + margin)
        step = max(largest(comm, (high - low)[near].max(initial=0)), least)
        if knots[-1] + 1.5 * step - margin > top:
            break
        knots.append(knots[-1] + step)
    return np.array([*[bottom] * _DEGREE, *knots, *[top] * (_DEGREE + 1)])
