"""Salome's MED files, which are HDF5.

meshio fails on families without groups, which gmsh writes, and on names outside ASCII.
"""

from pathlib import Path

import h5py
import numpy as np

from mesh_gen._errors import MeshError
from mesh_gen._formats.text import decoded
from mesh_gen._raw import RawMesh, from_vtk
from mesh_gen._words import listed, printable

_SHAPES = {
    "point": "PO1",
    "line": "SE2 SE3 SE4",
    "triangle": "TR3 TR6 TR7",
    "quadrilateral": "QU4 QU8 QU9",
    "tetrahedron": "TE4 T10",
    "hexahedron": "HE8 H20 H27",
    "prism": "PE6 P15 P18",
    "pyramid": "PY5 P13",
}
_TYPES = {code: shape for shape, codes in _SHAPES.items() for code in codes.split()}


def read_med(path: Path) -> RawMesh:
    """Read the one mesh of a MED file. Its groups are numbered in alphabetical order."""
    with h5py.File(path, "r", locking=False) as file:
        meshes = list(file["ENS_MAA"])
        if len(meshes) != 1:
            raise MeshError(f"it holds the meshes {listed(map(printable, meshes))}; export one.")
        mesh = file["ENS_MAA"][meshes[0]]
        step = mesh if "NOE" in mesh else mesh[next(iter(mesh))]
        families = step["FAS"] if "FAS" in step else file.get(f"FAS/{meshes[0]}", {})
        groups = _groups(families.get("ELEME", {}))

        # MED stores its tables by column, and counts nodes from 1.
        points = step["NOE/COO"][()].reshape(int(mesh.attrs["ESP"]), -1).T
        raw = RawMesh(points.astype(float), [], format="MED")
        for code, elements in step["MAI"].items():
            if code not in _TYPES:
                raise MeshError(f"it has cells of MED's type {printable(code)}, which is not read.")
            nodes = elements["NOD"][()].reshape(-1, elements["NOD"].attrs["NBR"]).T - 1
            raw.blocks.append(from_vtk(_TYPES[code], nodes))
            family = elements["FAM"][()] if "FAM" in elements else np.zeros(len(nodes))
            for number, name in enumerate(sorted(groups), 1):
                if len(members := nodes[np.isin(family, groups[name])]):
                    raw.blocks.append(
                        from_vtk(_TYPES[code], members, np.full(len(members), number))
                    )
                    raw.names[raw.blocks[-1].dim, number] = name
    return raw


def _groups(families: h5py.Group) -> dict[str, list[int]]:
    """Return each group's families. A family is the set of elements that are in the same groups."""
    groups: dict[str, list[int]] = {}
    for family in families.values():
        for letters in family["GRO/NOM"][()] if "GRO" in family else []:
            name = decoded(letters.tobytes().split(b"\0")[0].strip())
            groups.setdefault(name, []).append(int(family.attrs["NUM"]))
    return groups
