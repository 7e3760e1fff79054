"""SimVascular's mesh-complete folder: the cells in one file, and each face in one of its own."""

from pathlib import Path

import numpy as np

from mesh_gen._errors import MeshError
from mesh_gen._formats.exchange import as_raw, with_meshio
from mesh_gen._formats.vtp import read_arrays
from mesh_gen._raw import Block, RawMesh, by_row
from mesh_gen._words import printable

_ARRAYS = {"GlobalNodeID": "PointData", "connectivity": "Polys", "offsets": "Polys"}


def files(folder: Path) -> list[Path]:
    """Return the file with the cells and those with the faces, or none if there is no such mesh."""
    for own in (folder, folder / "mesh-complete"):
        if (cells := own / "mesh-complete.mesh.vtu").is_file():
            return [cells, *sorted((own / "mesh-surfaces").glob("[!.]*.vtp"))]
    return []


def read_simvascular(folder: Path) -> RawMesh:
    """Read the mesh. The faces are named after their files, and numbered alphabetically."""
    cells, *faces = files(folder)
    mesh = with_meshio(cells, "VTU")
    mesh.cell_data = {key: each for key, each in mesh.cell_data.items() if key == "ModelRegionID"}
    raw = as_raw(mesh, "SimVascular")
    numbers = np.ravel(mesh.point_data.get("GlobalNodeID", np.arange(len(raw.points)) + 1))
    blocks = [Block(block.shape, numbers[block.nodes], block.groups) for block in raw.blocks]
    for number, face in enumerate(faces, 1):
        try:
            arrays = read_arrays(face.read_bytes(), _ARRAYS)
        except MeshError as error:
            raise MeshError(f"{printable(face.name)}: {error}") from None
        ids, nodes, ends = (arrays[name].astype(np.int64) for name in _ARRAYS)
        sizes = np.diff(ends, prepend=0)
        if not np.isin(sizes, (3, 6)).all():
            raise MeshError(f"{printable(face.name)} has polygons that are no triangles.")
        triangles = ids[nodes[(ends - sizes)[:, None] + np.arange(3)]]
        blocks.append(Block("triangle", triangles, np.full(len(triangles), number)))
        raw.names[2, number] = face.stem
    raw.points, raw.blocks = by_row(numbers, raw.points, blocks)
    return raw
