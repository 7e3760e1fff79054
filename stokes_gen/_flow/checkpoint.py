"""The state of a flow in one file, which any number of ranks can read.

The file is a ZIP archive of NumPy arrays, whose checksums show any damage. It holds:

- ``header.json``: the version, time and step, the sizes of the spaces, and the names of the
  numbers, series and fields in the order in which they are stored.
- ``numbers/i.npy`` and ``history/i.npy``: the i-th of each.
- ``velocities/j.npy``, ``pressures/j.npy`` and, if there are any, ``scalars/j.npy``: blocks with a
  row for each node: its marker, then the components of every field. A node is found again by its
  marker, so no numbering is stored.

Format 1 has the same layout. It was always of BDF2 with explicit convection, and its reader would
take the wrong three of the further levels that format 2 may hold.

Rank 0 alone touches the file, and holds one block of the other ranks' values at a time.
"""

import io
import json
import zipfile
from collections import deque
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy
from dolfinx import fem
from mpi4py import MPI
from numpy.typing import NDArray

from stokes_gen._common.errors import InputError
from stokes_gen._common.files import replacing
from stokes_gen._common.ranks import from_root, on_root
from stokes_gen._operator.geometry import geometry_of
from stokes_gen._operator.spaces import Vector, node_positions, sum_at_nodes

FILE_NAME = "checkpoint.npz"
FORMAT_VERSION = 2
_BLOCK_ROWS = 2**16
_TAG = 7001
_GEOMETRIES = "not axisymmetric", "axisymmetric without swirl", "axisymmetric with swirl"


@dataclass(frozen=True)
class Checkpoint:
    """All that a flow needs to go on, as named entries. Each part of a flow adds its own.

    Attributes:
        time: The time reached.
        step: The number of steps taken.
        numbers: Small arrays that are the same on all ranks.
        velocities: Each field's owned entries in V.
        pressures: Each field's owned entries in Q.
        history: The series so far. Rank 0's are written, and all ranks get them back.
        scalars: Each field's values at the owned nodes of V.
    """

    time: float
    step: int
    numbers: dict[str, NDArray[Any]] = field(default_factory=dict)
    velocities: dict[str, Vector] = field(default_factory=dict)
    pressures: dict[str, Vector] = field(default_factory=dict)
    history: dict[str, NDArray[Any]] = field(default_factory=dict)
    scalars: dict[str, Vector] = field(default_factory=dict)

    def level(self, k: int) -> dict[str, Vector]:
        """Return by name the scalars that are stored as ``NAME/level_k``; 0 is the latest."""
        end = f"/level_{k}"
        return {
            key.removesuffix(end): each for key, each in self.scalars.items() if key.endswith(end)
        }


def write_checkpoint(
    folder: Path, V: fem.FunctionSpace, Q: fem.FunctionSpace, checkpoint: Checkpoint
) -> None:
    """Replace the folder's checkpoint in one step. Collective.

    Raises:
        OutputError: If it cannot be written. The earlier checkpoint then stays as it was.
    """
    comm, path = V.mesh.comm, folder / FILE_NAME
    header = {"format_version": FORMAT_VERSION, **_sizes(V, Q)}
    header |= {"time": float(checkpoint.time), "step": int(checkpoint.step)}
    for group in ("numbers", "history", "velocities", "pressures", "scalars"):
        header[group] = list(getattr(checkpoint, group))
    blocks = _blocks_on_root(
        comm,
        velocities=(markers := _markers(V), checkpoint.velocities, V.dofmap.index_map_bs),
        pressures=(_markers(Q), checkpoint.pressures, 1),
        scalars=(markers[: len(markers) * bool(checkpoint.scalars)], checkpoint.scalars, 1),
    )

    def write() -> None:
        for left_by_a_kill in folder.glob(f".{FILE_NAME}.*.partial"):
            with suppress(OSError):
                left_by_a_kill.unlink()
        with replacing(path) as file, zipfile.ZipFile(file, "w") as archive:
            archive.writestr("header.json", json.dumps(header))
            for group in ("numbers", "history"):
                for i, array in enumerate(getattr(checkpoint, group).values()):
                    _put(archive, f"{group}/{i}.npy", array)
            for j, (group, block) in enumerate(blocks):
                _put(archive, f"{group}/{j}.npy", block)

    def write_and_release() -> None:
        try:
            write()
        finally:  # Even after a failure, the other ranks wait to hand over their blocks.
            deque(blocks, maxlen=0)

    if comm.rank > 0:
        deque(blocks, maxlen=0)
    on_root(comm, write_and_release)


def read_checkpoint(folder: Path, V: fem.FunctionSpace, Q: fem.FunctionSpace) -> Checkpoint:
    """Return the checkpoint of a run's folder. Collective.

    Raises:
        InputError: If there is none, or it is damaged, of a newer format, or of other spaces.
    """
    comm, path, sizes = V.mesh.comm, folder / FILE_NAME, _sizes(V, Q)
    with ExitStack() as stack:
        archive: Any = on_root(comm, lambda: stack.enter_context(_open(path)))

        def describe() -> dict[str, Any]:
            with _reading(path):
                header = json.loads(archive.read("header.json"))
                _check_header(header, sizes, path)
                found: dict[str, Any] = {"time": float(header["time"]), "step": int(header["step"])}
                for group in ("numbers", "history"):
                    names = enumerate(header[group])
                    found[group] = {name: _get(archive, f"{group}/{i}.npy") for i, name in names}
                for group in ("velocities", "pressures", "scalars"):
                    members = [name for name in archive.namelist() if name.startswith(group)]
                    found[group] = list(header.get(group, [])), members
                return found

        found = from_root(comm, describe)
        for group, space, width in (
            ("velocities", V, V.dofmap.index_map_bs),
            ("pressures", Q, 1),
            ("scalars", V, 1),
        ):
            stored = group != "scalars" or found[group][0]
            found[group] = (
                _read_fields(archive, path, space, width, *found[group]) if stored else {}
            )
    return Checkpoint(**found)


def stored_cells(folder: Path) -> int:
    """Return the number of cells of a folder's checkpoint. It does not communicate."""
    with _open(path := folder / FILE_NAME) as archive, _reading(path):
        return int(json.loads(archive.read("header.json"))["cells"])


def _sizes(V: fem.FunctionSpace, Q: fem.FunctionSpace) -> dict[str, Any]:
    topology, geometry = V.mesh.topology, geometry_of(V.mesh)
    return {
        "element": f"P{V.ufl_element().degree}P{Q.ufl_element().degree}",
        "dim": topology.dim,
        "cells": topology.index_map(topology.dim).size_global,
        "geometry": _GEOMETRIES[geometry.revolved + geometry.swirls],
    }


def _markers(space: fem.FunctionSpace) -> NDArray[np.float64]:
    """Return a point for each owned node that does not depend on the partition. Collective.

    It is the node, moved a tenth of the way to the middle of its cells. The move tells apart the
    two nodes on either side of a thin plate, and two meshes that join the same nodes differently.
    """
    mesh, d = space.mesh, space.mesh.geometry.dim
    cells = space.dofmap.list[: mesh.topology.index_map(d).size_local]
    geometry = mesh.ufl_domain().ufl_coordinate_element().basix_element
    ways = -geometry.tabulate(0, space.element.basix_element.points)[0, :, :, 0]
    ways[:, : d + 1] += 1 / (d + 1)
    moves = ways @ mesh.geometry.x[mesh.geometry.dofmaps[0][: len(cells)], :d]
    owned = space.dofmap.index_map.size_local
    sums = sum_at_nodes(space, cells, np.dstack([moves, np.ones(cells.shape)]))[:owned]
    return node_positions(space)[:owned, :d] + 0.1 * sums[:, :d] / sums[:, d:]


def _blocks_on_root(
    comm: MPI.Comm, **groups: tuple[NDArray[np.float64], Mapping[str, Vector], int]
) -> Iterator[tuple[str, NDArray[np.float64]]]:
    """Yield all ranks' blocks on rank 0, and none elsewhere. Every rank must run it to its end."""
    for group, (markers, fields, width) in groups.items():
        columns = [markers, *(each.reshape(len(markers), width) for each in fields.values())]
        for start in range(0, len(markers), _BLOCK_ROWS):
            block = group, np.hstack([each[start : start + _BLOCK_ROWS] for each in columns])
            if comm.rank == 0:
                yield block
            else:
                comm.ssend(block, 0, _TAG)
    if comm.rank > 0:
        comm.ssend(None, 0, _TAG)
        return
    for rank in range(1, comm.size):
        while (received := comm.recv(source=rank, tag=_TAG)) is not None:
            yield received


def _read_fields(
    archive: Any,
    path: Path,
    space: fem.FunctionSpace,
    width: int,
    names: list[str],
    members: list[str],
) -> dict[str, Vector]:
    """Show every block to all ranks, each of which keeps the rows of its own nodes."""
    comm, markers = space.mesh.comm, _markers(space)
    count, d = markers.shape
    tolerance = 1e-10 * comm.allreduce(abs(markers).max(initial=0), MPI.MAX)
    tree, hits = scipy.spatial.KDTree(markers), np.zeros(count, int)
    values = np.zeros((len(names), count, width))

    def get(member: str) -> NDArray[np.float64]:
        with _reading(path):
            block = _get(archive, member).reshape(-1, d + len(names) * width)
            np.asarray_chkfinite(block[:, :d])
            return block

    for member in members:
        block = from_root(comm, partial(get, member))
        nodes = tree.query(block[:, :d], distance_upper_bound=tolerance)[1]
        block, nodes = block[nodes < count], nodes[nodes < count]
        values[:, nodes] = block[:, d:].reshape(len(nodes), len(names), width).swapaxes(0, 1)
        np.add.at(hits, nodes, 1)
    if missing := comm.allreduce(np.count_nonzero(hits != 1)):
        raise InputError(
            f"{path} is of another mesh: it lacks {missing} of this mesh's "
            f"{space.dofmap.index_map.size_global} nodes. Restart with the mesh of that run."
        )
    return {name: each.ravel() for name, each in zip(names, values, strict=True)}


def _check_header(header: dict[str, Any], sizes: dict[str, Any], path: Path) -> None:
    if header["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"{path} has the format version {header['format_version']}, but this stokes-gen reads "
            f"only up to {FORMAT_VERSION}. Upgrade stokes-gen."
        )
    if (header["dim"], header["cells"]) != (sizes["dim"], sizes["cells"]):
        raise InputError(
            f"{path} is of another mesh: {header['cells']} cells in {header['dim']}D, where this "
            f"one has {sizes['cells']} in {sizes['dim']}D. Restart with the mesh and the "
            "mesh.refine of that run."
        )
    if (geometry := header.get("geometry", _GEOMETRIES[0])) != sizes["geometry"]:
        raise InputError(
            f"{path} is of a flow that is {geometry}, but this one is {sizes['geometry']}. Both "
            "need the same geometry; a third component of 0 in any vector makes room for a swirl."
        )
    if header["element"] != sizes["element"]:
        raise InputError(
            f"{path} is of the element {header['element']}, not {sizes['element']}. Restart with "
            f"element={header['element']}."
        )


def _open(path: Path) -> zipfile.ZipFile:
    with _reading(path):
        if not path.is_file():
            reason = "has no checkpoint" if path.parent.is_dir() else "is not a run's folder"
            raise InputError(f"restart: {path.parent} {reason}")
        return zipfile.ZipFile(path)


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except PermissionError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except Exception as error:  # zipfile, json and NumPy each fail in several ways of their own.
        raise InputError(f"the checkpoint {path} is damaged: {str(error)[:200]}") from None


def _put(archive: zipfile.ZipFile, name: str, array: NDArray[Any]) -> None:
    with archive.open(name, "w", force_zip64=True) as member:
        np.save(member, array, allow_pickle=False)


def _get(archive: zipfile.ZipFile, name: str) -> NDArray[Any]:
    # Reading the whole member first has its checksum verified before anything is believed.
    return np.load(io.BytesIO(archive.read(name)), allow_pickle=False)
