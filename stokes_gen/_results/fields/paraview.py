"""Velocity and pressure as VTK XML files, exact to the fields' full degree.

Each rank writes its own piece. A file is named by an index only once it is whole, so whatever a
killed run leaves can be opened. DOLFINx's writers promise neither that, nor to continue a series.
"""

import logging
import os
import re
import shutil
from collections.abc import Mapping
from pathlib import Path
from xml.etree import ElementTree

import basix.ufl
import numpy as np
from dolfinx import fem
from dolfinx.cpp.io import perm_vtk

from stokes_gen._common.files import check_owned, write_atomically, writing
from stokes_gen._common.ranks import from_root, on_root, together
from stokes_gen._results.fields.evaluation import Indices, NodalField
from stokes_gen._results.fields.series_index import SeriesIndex
from stokes_gen._results.fields.vtk_xml import piece, piece_index
from stokes_gen._results.record import Array

log = logging.getLogger("stokes_gen")

# VTK's quadratic cells, which every reader knows, and its Lagrange cells of any degree.
_QUADRATIC, _LAGRANGE = {2: 22, 3: 24}, {2: 69, 3: 71}
_SERIES, _FOLDER = "fields.pvd", "fields"
_FRAME = re.compile(rf"{_FOLDER}/(\d+)\.p?vtu")


type Others = Mapping[str, fem.Function] | None
"""Further fields, by names of letters, digits and underscores."""

_ROUNDING = 1e-14
"""A smaller value of a basis function is zero."""

_BATCH = 50_000
"""So many cells are evaluated at once, which bounds the memory."""


def write_fields(
    folder: Path, u: fem.Function, p: fem.Function, others: Others = None, name: str = _FOLDER
) -> Path:
    """Write ``NAME.vtu``, or ``NAME.pvtu`` on several ranks, and return its path. Collective.

    Raises:
        OutputError: On all ranks, if any cannot write.
    """
    return _Grid(u.function_space).write(folder / name, f"{name}/piece", u, p, others)


class FieldSeries:
    """A time series, which ParaView opens as ``fields.pvd``. Collective throughout.

    Args:
        folder: The run's folder.
        V: The velocity space.
        earlier: The folder of a run that this one continues, on any number of ranks. Its frames
            are linked into ``folder``, or else copied, so that either folder can be deleted.
        until: The time of the restart. Later frames of the earlier run are left out.

    Attributes:
        path: The file to open.
    """

    def __init__(
        self,
        folder: Path,
        V: fem.FunctionSpace,
        *,
        earlier: Path | None = None,
        until: float = np.inf,
    ) -> None:
        self.path = folder / _SERIES
        self._grid, self._comm = _Grid(V), V.mesh.comm
        self._index = SeriesIndex(self.path)
        self._last = -1, -np.inf  # The last frame's number and time.
        if earlier is not None:
            self._last = from_root(self._comm, lambda: self._adopt(earlier, until)) or self._last

    def write(self, t: float, u: fem.Function, p: fem.Function, others: Others = None) -> None:
        """Add the fields at time t, unless the series already reaches that far.

        Raises:
            OutputError: On all ranks, if any cannot write. The earlier frames stay whole.
        """
        if t <= self._last[1]:
            return
        name = f"{self._last[0] + 1:06d}"
        path = self._grid.write(self.path.parent / _FOLDER / name, name, u, p, others, t)
        on_root(self._comm, lambda: self._index.add(float(t), f"{_FOLDER}/{path.name}"))
        self._last = self._last[0] + 1, float(t)

    def _adopt(self, earlier: Path, until: float) -> tuple[int, float] | None:
        """Take over an earlier run's frames, and return the last one's number and time."""
        frames = {n: frame for n, frame in _read_frames(earlier).items() if frame[0] <= until}
        if not frames:
            return None
        target = self.path.parent / _FOLDER
        with writing(target):
            target.mkdir(parents=True, exist_ok=True)
            if not target.samefile(earlier / _FOLDER):
                for source in (earlier / _FOLDER).iterdir():
                    if (number := re.match(r"\d+", source.name)) and int(number[0]) in frames:
                        _link_or_copy(source, target / source.name)
        self._index = SeriesIndex(self.path, frames.values())
        last = next(reversed(frames))
        return last, frames[last][0]


def _read_frames(folder: Path) -> dict[int, tuple[float, str]]:
    """Return the time and the file of each frame that a run has left, by its number."""
    frames = {}
    try:
        entries = ElementTree.parse(folder / _SERIES).findall("Collection/DataSet")
        for entry in entries:
            if (name := _FRAME.fullmatch(entry.attrib["file"])) and (folder / name[0]).is_file():
                frames[int(name[1])] = float(entry.attrib["timestep"]), name[0]
    except FileNotFoundError:
        return {}
    except (OSError, ElementTree.ParseError, LookupError, ValueError):
        log.warning("%s cannot be read, so the fields start at the restart", folder / _SERIES)
        return {}
    if len(frames) < len(entries):
        log.warning("%d frames of %s are gone", len(entries) - len(frames), folder / _SERIES)
    return frames


def _link_or_copy(source: Path, target: Path) -> None:
    target.unlink(missing_ok=True)
    try:
        os.link(source, target)
    except OSError:  # another file system, or one without hard links
        shutil.copyfile(source, target)


class _Grid:
    """This rank's cells on VTK's nodes, which unlike Basix's are evenly spaced."""

    def __init__(self, V: fem.FunctionSpace) -> None:
        mesh, position = V.mesh, NodalField.position(V.mesh)
        d, degree = mesh.topology.dim, max(V.ufl_element().degree, position.element.degree)
        if degree > 2:
            even = basix.LagrangeVariant.equispaced
            V = fem.functionspace(mesh, basix.ufl.element("P", mesh.basix_cell(), degree, even))
        self._comm, self._dofmap = mesh.comm, V.dofmap.list
        self._element = V.element.basix_element
        self._size = V.dofmap.index_map.size_local + V.dofmap.index_map.num_ghosts
        order = np.argsort(perm_vtk(mesh.topology.cell_type, self._dofmap.shape[1]))
        self._cells = self._dofmap[: mesh.topology.index_map(d).size_local].take(order, axis=1)
        self._sources = _one_cell_each(self._dofmap, self._size)
        self._type = (_QUADRATIC if degree == 2 else _LAGRANGE)[d]
        self._points = self._at_nodes(position, 3)
        self._writers = np.flatnonzero(self._comm.allgather(len(self._cells)))

    def write(
        self,
        stem: Path,
        prefix: str,
        u: fem.Function,
        p: fem.Function,
        others: Others,
        t: float | None = None,
    ) -> Path:
        """Write ``stem.vtu``, or ``stem.pvtu`` and its pieces ``prefix_RANK.vtu`` beside it."""
        fields = {}
        for name, function in {"velocity": u, "pressure": p, **(others or {})}.items():
            function.x.scatter_forward()
            components = 3 if function.ufl_shape else 1
            fields[name] = self._at_nodes(NodalField.of(function), components)
        parts = piece(self._points, self._cells, self._type, fields, t)
        if self._comm.size == 1:
            write_atomically(stem.with_suffix(".vtu"), *parts, durable=False)
            return stem.with_suffix(".vtu")

        on_root(self._comm, lambda: check_owned(stem))  # Only that rank knows the folder's mark.
        with together(self._comm):
            if len(self._cells):
                own = stem.parent / f"{prefix}_{self._comm.rank}.vtu"
                write_atomically(own, *parts, durable=False)
        index = piece_index([f"{prefix}_{rank}.vtu" for rank in self._writers], fields, t)
        path = stem.with_suffix(".pvtu")
        on_root(self._comm, lambda: write_atomically(path, index, durable=False))
        return path

    def _at_nodes(self, field: NodalField, components: int) -> Array:
        """Return a field at the nodes; ParaView's vectors have three components in 2D too."""
        nodal = np.zeros((self._size, components))
        own = nodal[:, : field.nodal.shape[1]]
        same_nodes = np.array_equal(field.element.points, self._element.points)
        if same_nodes and np.array_equal(field.dofmap, self._dofmap):
            own[:] = field.nodal
            return nodal
        table = field.element.tabulate(0, self._element.points)[0, :, :, 0]
        with np.errstate(all="ignore"):  # a run that blew up is worth looking at too
            for place, cells in self._sources:
                weights = table[place]
                own[self._dofmap[:, place][cells]] = sum(
                    weights[k] * field.nodal.take(field.dofmap[:, k][cells], axis=0)
                    for k in np.flatnonzero(abs(weights) > _ROUNDING)
                )
        return nodal


def _one_cell_each(dofmap: Indices, size: int) -> list[tuple[int, Indices]]:
    """Return batches of cells, each with a place in them, that between them reach every node."""
    reached, batches = np.zeros(size, bool), list[tuple[int, Indices]]()
    for start in range(0, len(dofmap), _BATCH):
        for place, nodes in enumerate(dofmap[start : start + _BATCH].T.astype(np.intp)):
            batches.append((place, start + np.flatnonzero(~reached[nodes]).astype(np.int32)))
            reached[nodes] = True
    return batches
