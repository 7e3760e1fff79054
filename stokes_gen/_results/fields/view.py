"""A view of the fields as images: a 2D domain from the front, a 3D one cut in half.

What the eye sees is a set of triangular patches, each given by three reference points of one
cell. They are subdivided, which shows curved cells and the fields' full degree, and painted.
"""

import itertools
import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from dolfinx import fem
from dolfinx.mesh import Mesh, exterior_facet_indices

from stokes_gen._results.fields.evaluation import Indices, NodalField, facet_vertices
from stokes_gen._results.fields.framing import TIE, Frame, bounds, boxed
from stokes_gen._results.fields.raster import Raster
from stokes_gen._results.picture_data import OTHER, View
from stokes_gen._results.record import Array

_TRIANGLES = 40_000  # patches are subdivided until the picture has about this many
_TURN, _TILT = math.radians(27), math.radians(20)

_MARGIN = 1e-3  # of a pixel, for rounding

_BULGE = 0.02
"""The share of a view that is added at each side, for curved facets beyond their corners."""

_ROUNDING, _CUT_ROUNDING = 1e-9, 1e-3
"""Below these shares of the box's side, a caption shows its end and the cut's place as 0."""


class Camera:
    """Chooses from where to look at a frame, by default that of the whole domain. Collective.

    Of a whole 3D domain, the half behind the cut is seen from a little above and to the right.

    Args:
        walls: In 3D, the cell and the side of each facet to show, in place of a cut.

    Attributes:
        aspect: The width of the view over its height.
    """

    def __init__(
        self, u: fem.Function, frame: Frame | None = None, walls: Indices | None = None
    ) -> None:
        mesh, self._walls, self._cut = u.function_space.mesh, walls, walls is None
        self._dim, self._comm = mesh.geometry.dim, mesh.comm
        x = None if walls is None else NodalField.position(mesh).at_corners(walls)
        self._box = box = frame or boxed(u, None if x is None else bounds(self._comm, x))
        self._low, self._high, self._middle = box.low, box.high, (box.low + box.high) / 2
        self._frame = self._eye = np.eye(3, 2)
        if box.cut:
            self._across, self._middle[box.cut[0]] = box.cut
            self._frame, oblique = self._frames()
            self._eye = self._frame if box.part and self._cut else oblique
        corners = np.array(list(itertools.product(*zip(self._low, self._high, strict=True))))
        corners -= self._middle
        behind = corners - np.maximum(corners @ self._frame[2], 0)[:, None] * self._frame[2]
        seen = behind @ self._eye[:2].T
        if x is not None:
            seen = bounds(self._comm, (x - self._middle) @ self._eye[:2].T)
            seen += _BULGE * (seen - seen[::-1])
        self._origin, self._extent = seen.min(axis=0), np.ptp(seen, axis=0)
        self.aspect = float(self._extent[0] / self._extent[1])

    def look(
        self,
        u: fem.Function,
        p: fem.Function | None,
        width: int,
        height: int,
        flow: bool,
        others: Mapping[str, fem.Function] | None = None,
    ) -> View:
        """Sample the fields onto images of that size, which should have this camera's aspect.

        Without a pressure, only ``others`` are shown. A vector among them shows its length.
        """
        mesh = u.function_space.mesh
        for function in (u,) if p is None else (u, p):
            function.x.scatter_forward()
        position, velocity = NodalField.position(mesh), NodalField.of(u)
        pressure = None if p is None else NodalField.of(p)
        names = ["speed", "pressure"] * bool(pressure) + ["vorticity", "right", "up"] * flow
        swirls = flow and velocity.nodal.shape[1] > self._dim
        more = {OTHER + name: NodalField.of(each) for name, each in (others or {}).items()}
        if swirls:
            more = {OTHER + "velocity_z": replace(velocity, nodal=velocity.nodal[:, 2:])} | more
        names += more
        raster = Raster(width, height, len(names) + 1)
        surfaces = self._surfaces(mesh, position)
        patches = self._comm.allreduce(sum(len(cells) for cells, _, _ in surfaces))
        weights, triangles = _lattice(math.ceil(math.sqrt(_TRIANGLES / max(patches, 10))))

        def corners(values: Array) -> Array:
            return values.T[..., triangles.T, :].reshape(*values.shape[2:], 3, -1)

        def pixels(seen: Array) -> Array:
            across, up = ((seen[k] - self._origin[k]) / self._extent[k] for k in range(2))
            return np.array([across * width - 0.5, (1 - up) * height - 0.5])

        def paint(cells: Indices, points: Array, outer: bool) -> None:
            x = position.values(cells, points) - self._middle
            seen = np.tensordot(x, self._eye.T, 1)
            if patches > width * height:  # Most of them cover no pixel's centre.
                shown = _cover_a_centre(pixels(seen.T))
                cells, x, seen = cells[shown], x[shown], seen[shown]
                points = points if len(points) == 1 else points[shown]
                if not cells.size:
                    return
            v = velocity.values(cells, points)
            fields = [_plain(v), _plain(pressure.values(cells, points))] if pressure else []
            if flow:
                curl = self._vorticity(*(f.gradients(cells, points) for f in (velocity, position)))
                fields += [curl, *(v[..., : self._dim] @ each for each in self._frame[:2])]
            fields += [_plain(each.values(cells, points)) for each in more.values()]
            screen = corners(seen)
            light = _light(screen) if outer else np.ones_like(screen[0])
            screen[:2] = pixels(screen)
            screen[2] /= self._extent.max()
            channels = np.stack([*map(corners, fields), light])
            raster.paint(
                screen, channels, corners(x @ self._frame[2]) if outer and self._cut else None
            )

        step = max(1, 20_000 // len(triangles))
        with np.errstate(all="ignore"):  # flat triangles, and fields that blew up
            for cells, reference, outer in surfaces:
                for start in range(0, len(cells), step):
                    part = slice(start, start + step)
                    own = reference if len(reference) == 1 else reference[part]
                    paint(cells[part], weights @ own, outer)
        images, nearness = raster.merge(self._comm)
        fields = dict(zip(names, images[:-1], strict=True))
        return View(fields, nearness > -np.inf, images[-1], self._caption())

    def _frames(self) -> tuple[Array, Array]:
        """Return the rows right, up and towards the eye: of the cut, and of the picture."""
        sides = self._high - self._low
        right, up = (axis for axis in range(3) if axis != self._across)
        if sides[up] > TIE * sides[right]:
            right, up = up, right
        frame = np.eye(3)[[right, up, self._across]]
        frame[2] = np.cross(frame[0], frame[1])
        (c, s), (C, S) = ((math.cos(angle), math.sin(angle)) for angle in (_TURN, _TILT))
        turn = np.array([[c, 0, -s], [0, 1, 0], [s, 0, c]])
        tilt = np.array([[1, 0, 0], [0, C, -S], [0, S, C]])
        return frame, tilt @ turn @ frame

    def _surfaces(self, mesh: Mesh, position: NodalField) -> list[tuple[Indices, Array, bool]]:
        """Return the patches' cells and reference corners, and whether they are the outside."""
        d = self._dim
        vertices = np.eye(d + 1, d, -1)
        sides, cells = vertices[facet_vertices(d)], np.arange(mesh.topology.index_map(d).size_local)
        if self._walls is not None:
            return [(self._walls[:, 0], sides[self._walls[:, 1]], True)]
        if d == 2:
            return [(cells[self._in_frame(position, cells)], vertices[None], False)]
        heights = ((position.nodal - self._middle) @ self._frame[2])[position.dofmap[cells, :4]]
        cells, points = _cut(heights, vertices)
        if self._box.part:
            shown = self._in_frame(position, cells)
            return [(cells[shown], points[shown], False)]
        mesh.topology.create_connectivity(2, 3)
        facets = exterior_facet_indices(mesh.topology)
        faces = fem.compute_integration_domains(
            fem.IntegralType.exterior_facet, mesh.topology, facets
        )
        outer, opposite = faces.reshape(-1, 2).T
        return [(cells, points, False), (outer, sides[opposite], True)]

    def _in_frame(self, position: NodalField, cells: Indices) -> Indices | slice:
        """Return which cells may reach into the frame. They alone decide the subdivision."""
        if not self._box.part:
            return slice(None)
        plane = self._box.plane
        x = position.nodal[:, plane][position.dofmap[cells].T]
        low, high = x.min(axis=0), x.max(axis=0)
        near = (2 * low - high <= self._high[plane]) & (2 * high - low >= self._low[plane])
        return np.flatnonzero(near.all(axis=1))

    def _vorticity(self, du: Array, dx: Array) -> Array:
        """Return the curl's component towards the eye, from gradients in the reference cell."""
        right, up = self._frame[:2]
        if self._dim == 2:  # These rows over the determinant are those of the inverse.
            adjugate = np.stack([dx[..., 1, ::-1], dx[..., 0, ::-1]], -1) * [[1, -1], [-1, 1]]
        else:
            a, b, c = np.moveaxis(dx, -1, 0)
            adjugate = np.stack([np.cross(b, c), np.cross(c, a), np.cross(a, b)], -2)
        determinant = np.einsum("...i,...i", adjugate[..., 0, :], dx[..., 0])
        spin = np.outer(up, right) - np.outer(right, up)
        curl = np.einsum(
            "...ia,...ai", du[..., : self._dim, :], np.tensordot(adjugate, spin, (-1, 1))
        )
        return np.where(determinant == 0, 0, curl / determinant)  # as a curved cell's corner may be

    def _caption(self) -> str:
        sides = zip(self._low, self._high, _ROUNDING * (self._high - self._low), strict=True)
        ranges = [f"[{_tidy(a, noise)}, {_tidy(b, noise)}]" for a, b, noise in sides]
        box = " × ".join(ranges)
        if self._box.part and self._cut:
            box = "The part with " + ", ".join(
                f"{'xyz'[k]} in {ranges[k]}" for k in self._box.plane
            )
        if self._dim == 2:
            return box
        right, up, across = ("xyz"[np.argmax(abs(row))] for row in self._frame)
        at = _tidy(
            self._middle[self._across], _CUT_ROUNDING * (self._high - self._low)[self._across]
        )
        return f"{box}{f', cut at {across} = {at}' * self._cut}; {right} runs right and {up} up"


def _cover_a_centre(pixels: Array) -> Indices:
    """Return the patches whose box holds a pixel's centre, given (2, points, patches)."""
    low, high = np.ceil(pixels.min(axis=1) - _MARGIN), pixels.max(axis=1) + _MARGIN
    return np.flatnonzero((low <= high).all(axis=0))


def _plain(values: Array) -> Array:
    """Return a scalar without its last axis, or a vector's length."""
    return (
        values[..., 0] if values.shape[-1] == 1 else np.sqrt(np.einsum("...i,...i", values, values))
    )


def _tidy(value: float, noise: float) -> str:
    return f"{value:.4g}".replace("-", "−") if abs(value) > noise else "0"


def _cut(heights: Array, vertices: Array) -> tuple[Indices, Array]:
    """Return the cells and reference corners of the triangles where a linear height is zero."""
    above = (heights > 0).sum(axis=1)
    # With the vertices sorted by height, these edges cross the plane; two above give a quadrangle.
    edges = [
        (1, [(0, 3), (1, 3), (2, 3)]),
        (3, [(0, 1), (0, 2), (0, 3)]),
        (2, [(0, 2), (0, 3), (1, 3)]),
        (2, [(0, 2), (1, 3), (1, 2)]),
    ]
    all_cells, all_corners = [], []
    for count, pairs in edges:
        cells = np.flatnonzero(above == count)
        order = np.argsort(heights[cells], axis=1)
        a, b = (order[:, ends] for ends in np.transpose(pairs))
        low, high = (np.take_along_axis(heights[cells], ends, axis=1) for ends in (a, b))
        share = (low / (low - high))[..., None]
        all_cells.append(cells)
        all_corners.append((1 - share) * vertices[a] + share * vertices[b])
    return np.concatenate(all_cells), np.concatenate(all_corners)


def _lattice(m: int) -> tuple[Array, Indices]:
    """Return the barycentric points and the m² triangles of a subdivided triangle."""
    points = [(i, j) for i in range(m + 1) for j in range(m + 1 - i)]
    number = {point: k for k, point in enumerate(points)}
    shapes = [((0, 0), (1, 0), (0, 1)), ((1, 0), (1, 1), (0, 1))]
    candidates = ([number.get((i + a, j + b)) for a, b in s] for i, j in points for s in shapes)
    triangles = [corners for corners in candidates if None not in corners]
    return np.array([(m - i - j, i, j) for i, j in points]) / m, np.array(triangles)


def _light(screen: Array) -> Array:
    """Return the brightness of triangles lit from above the eye, the same at their corners."""
    normal = np.cross(screen[:, 1] - screen[:, 0], screen[:, 2] - screen[:, 0], axis=0)
    facing = abs(np.array([0.1, 0.86, 0.5]) @ normal) / np.linalg.norm(normal, axis=0)
    return np.broadcast_to(0.66 + 0.26 * facing, screen[0].shape)
