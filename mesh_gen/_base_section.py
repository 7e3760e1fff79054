"""A last section of a gmsh file, which other programs skip: the mesh before it got its layers.

With it, a saved mesh is adapted just as the one in memory would be.
"""

import base64
import zlib

import numpy as np

from mesh_gen._clean import clean
from mesh_gen._coarse import Base, CoarseMesh
from mesh_gen._errors import MeshError
from mesh_gen._formats.msh import read_msh
from mesh_gen._msh_writer import sections
from mesh_gen._pieces import shared_nodes
from mesh_gen._raw import BASE_SECTION


def packed_base(base: Base) -> bytes:
    """Return the section: the levels, the origins and a gmsh file, compressed and as text."""
    mesh, numbers = base.mesh, np.r_[base.levels, base.origins].astype("<i8").tobytes()
    data = b"".join([numbers, *sections(mesh, *shared_nodes(mesh.cells, mesh.nodes, mesh.order))])
    return base64.encodebytes(zlib.compress(data, 1)).join(BASE_SECTION)


def unpacked_base(section: bytes, layered: CoarseMesh) -> Base:
    """Return the base of a mesh from what stands between the section's first and last lines."""
    count = 2 + layered.cells.max()
    try:
        data = zlib.decompress(base64.decodebytes(section))
        numbers = np.frombuffer(data, "<i8", count)
        mesh, origins = clean(read_msh(data[numbers.nbytes :]), slit=True), numbers[1:]
        if origins.min() < 0 or origins.max() > mesh.cells.max():
            raise ValueError
    except (ValueError, zlib.error):
        name = BASE_SECTION[0].decode().strip()
        raise MeshError(f"its section {name} is damaged, or another mesh's. Delete that.") from None
    return Base(mesh, origins, int(numbers[0]))
