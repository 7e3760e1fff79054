"""SimVascular's mesh-complete folder: the cells in one file, and each face in one of its own."""

from pathlib import Path

import numpy as np

from mesh_gen._errors import MeshError
from mesh_gen._formats import vtk
from mesh_gen._raw import Block, RawMesh, by_row
from mesh_gen._words import printable


def files(folder: Path) -> list[Path]:
    """Return the file with the cells and those with the faces, or none if there is no such mesh."""
    for own in (folder, folder / "mesh-complete"):
        if (cells := own / "mesh-complete.mesh.vtu").is_file():
            return [cells, *sorted((own / "mesh-surfaces").glob("[!.]*.vtp"))]
    return []


def read_simvascular(folder: Path) -> RawMesh:
    """Read the mesh. The faces are named after their files, and numbered alphabetically."""
    cells, *faces = files(folder)
    mesh = vtk.read_grid(cells.read_bytes())
    mesh.cell_data = {key: each for key, each in mesh.cell_data.items() if key == "ModelRegionID"}
    raw = vtk.as_mesh(mesh, "SimVascular")
    numbers = mesh.point_data.get("GlobalNodeID", np.arange(len(raw.points)) + 1).astype(np.int64)
    blocks = [Block(block.shape, numbers[block.nodes], block.groups) for block in raw.blocks]
    for number, face in enumerate(faces, 1):
        try:
            blocks += _facets(face, number)
        except MeshError as error:
            raise MeshError(f"{printable(face.name)}: {error}") from None
        raw.names[2, number] = face.stem
    raw.points, raw.blocks = by_row(numbers, raw.points, blocks)
    return raw


def _facets(face: Path, number: int) -> list[Block]:
    """Return a face's polygons, with the whole mesh's numbers of their nodes."""
    grid = vtk.read_grid(face.read_bytes())
    if "GlobalNodeID" not in grid.point_data:
        raise MeshError("it has no array GlobalNodeID.")
    grid.nodes = grid.point_data["GlobalNodeID"][grid.nodes].astype(np.int64)
    # SimVascular stores a quadratic triangle as a polygon of six nodes, with the corners first.
    return [
        Block("triangle", block.nodes[:, :3], block.groups) if block.nodes.shape[1] == 6 else block
        for block in vtk.blocks(grid, np.full(len(grid.types), number))
    ]
