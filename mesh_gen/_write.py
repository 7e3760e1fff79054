"""Save a domain as a gmsh file."""

import os
from pathlib import Path

import numpy as np
import scipy

from mesh_gen._base_section import packed_base
from mesh_gen._collective import on_root
from mesh_gen._domain import Domain
from mesh_gen._messages import gather
from mesh_gen._msh_writer import sections
from mesh_gen._pieces import shared_nodes
from mesh_gen._sources import PathLike, blaming

_ROUND_OFF = 1e-14
"""Within this share of the coordinates, the ranks' own value of a node is written. Refinement on
one rank and on many differ in the last bits."""


def write(domain: Domain, path: PathLike) -> None:
    """Save a .msh file, from which ``read`` makes the same cells, groups and regions. Collective.

    The coordinates are the scaled ones, and thin walls are not cut. The file appears by a rename.

    Raises:
        MeshError: If the file cannot be written.
    """
    comm, geometry = domain.mesh.comm, domain.mesh.geometry
    parts = gather(comm, geometry.x[: geometry.index_map().size_local, : geometry.dim])
    whole = domain._whole()

    def save() -> None:
        mesh, target = whole(), Path(path).expanduser()
        points, table = shared_nodes(mesh.cells, mesh.nodes, mesh.order)
        actual = np.concatenate(parts)
        distances, nearest = scipy.spatial.KDTree(actual, balanced_tree=False).query(points)
        same = distances <= _ROUND_OFF * np.abs(points).max()
        points[same] = actual[nearest[same]]
        partial = target.with_name(f".{target.name}.{os.getpid()}")
        with blaming(path):
            try:
                with partial.open("wb") as file:
                    file.writelines(sections(mesh, points, table))
                    file.write(packed_base(mesh.base) if mesh.base else b"")
                partial.replace(target)
            finally:
                partial.unlink(missing_ok=True)

    on_root(comm, save)
