"""The rotation that takes one face of a mesh onto another."""

from typing import NamedTuple

import numpy as np
import scipy

_NEAR = 1e-3
"""Two points are partners within this share of the faces' shortest edge."""

_PARALLEL = 1e-3
"""Faces that meet at less than this angle are no rotations of each other."""

_ON_AXIS = 1e-9
"""A point within this share of the greatest radius lies on the axis."""


class Turn(NamedTuple):
    """x ↦ origin + matrix (x − origin). The origin lies on the axis."""

    matrix: np.ndarray
    origin: np.ndarray

    def __call__(self, x: np.ndarray) -> np.ndarray:
        return np.asarray(self.origin + (x - self.origin) @ self.matrix.T)

    def back(self, x: np.ndarray) -> np.ndarray:
        """Return the points that it takes to x."""
        return np.asarray(self.origin + (x - self.origin) @ self.matrix)

    @property
    def along(self) -> np.ndarray:
        """The projector onto the axis, which is zero in the plane."""
        axis = np.linalg.svd(self.matrix - np.eye(len(self.matrix)))[2][2:]
        return np.asarray(axis.T @ axis)

    def axes(self, points: np.ndarray) -> np.ndarray:
        """Return at each point the rotation to cylindrical components, which the turn preserves.

        A point on the axis gets the identity. The shape is (points, d, d).
        """
        across = np.eye(len(self.matrix)) - (along := self.along)
        first, second = np.linalg.eigh(across)[1].T[-2:]
        x, y = (points - self.origin) @ first, (points - self.origin) @ second
        radii = np.hypot(x, y)
        angles = (np.arctan2(y, x) * (radii > _ON_AXIS * radii.max(initial=0)))[:, None, None]
        quarter = np.outer(second, first) - np.outer(first, second)
        return np.asarray(along + np.cos(angles) * across + np.sin(angles) * quarter)


def turn_between(first: np.ndarray, second: np.ndarray) -> Turn | None:
    """Return the least rotation that takes one face onto another, node for node, or else None.

    The domain must go on across the faces: what lies outside the first comes inside the second.

    Args:
        first: The corners of the cell at each of its facets, with the one that is not on the facet
            last; shape (facets, d + 1, d).
        second: The same for the other face.
    """
    if first.shape != second.shape:
        return None
    d, normal, other = first.shape[2], _inward(first), -_inward(second)
    if not np.linalg.norm(normal - other) > _PARALLEL:
        return None
    near = _NEAR * np.linalg.norm(first[:, 0] - first[:, 1], axis=1).min()
    # The facets' centres tell apart two triangulations of the same vertices.
    here, there = (np.vstack([*e[:, :d].swapaxes(0, 1), e[:, :d].mean(1)]) for e in (first, second))
    centres = here.mean(axis=0), there.mean(axis=0)
    here, there = here - centres[0], there - centres[1]
    tree, found = scipy.spatial.KDTree(there), []
    for guess in _guesses(here, there, normal, other, near):
        left, _, right = np.linalg.svd(there[tree.query(here @ guess.T)[1]].T @ here)
        left[:, -1] *= np.linalg.det(left @ right)
        matrix = left @ right
        offset = centres[1] - matrix @ centres[0]
        along = Turn(matrix, offset).along
        origin = np.linalg.solve(np.eye(d) - matrix + along, offset)
        screws = np.linalg.norm(along @ offset) > near
        if not screws and tree.query(here @ matrix.T)[0].max() <= near:
            found.append(Turn(matrix, origin))
    return max(found, key=lambda turn: np.trace(turn.matrix), default=None)


def _inward(cells: np.ndarray) -> np.ndarray:
    """Return the direction of a face's ∫ n."""
    edges = cells[:, 1:] - cells[:, :1]
    whole = abs(np.linalg.det(edges)) @ np.linalg.inv(edges)[..., -1]
    return np.asarray(whole / (np.linalg.norm(whole) or 1))


def _guesses(
    here: np.ndarray, there: np.ndarray, normal: np.ndarray, other: np.ndarray, near: float
) -> list[np.ndarray]:
    """Return those that take one normal to the other, and an outermost point to a like one."""
    if len(normal) == 2:
        cos, sin = normal @ other, normal[0] * other[1] - normal[1] * other[0]
        return [np.array([[cos, -sin], [sin, cos]])]

    def axes(n: np.ndarray, point: np.ndarray) -> np.ndarray:
        across = np.cross(n, point) / np.linalg.norm(np.cross(n, point))
        return np.array([n, across, np.cross(n, across)])

    radii, theirs = (np.linalg.norm(np.cross(*e), axis=1) for e in ((normal, here), (other, there)))
    if not radii.max() > near:
        return []
    own = axes(normal, here[radii.argmax()])
    return [axes(other, x).T @ own for x in np.unique(there[theirs > radii.max() - near], axis=0)]
