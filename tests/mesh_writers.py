"""Write a mesh, given as meshio reads it from gmsh, in other formats; damage and measure it."""

import base64
import zlib

import h5py
import meshio
import numpy as np
from scipy.io import netcdf_file

from mesh_gen._geometry import measures

VTK = {"line": 3, "triangle": 5, "quad": 9, "tetra": 10, "hexahedron": 12, "wedge": 13}
# In Exodus's order.
SIDES = {
    "triangle": ["01", "12", "20"],
    "quad": ["01", "12", "23", "30"],
    "tetra": ["013", "123", "032", "021"],
    "hexahedron": ["0154", "1265", "2376", "0473", "0321", "4567"],
    "wedge": ["0143", "1254", "0352", "021", "345"],
}


class Source:
    """A gmsh file's cells as (type, nodes), and its named facets."""

    def __init__(self, path):
        mesh = meshio.gmsh.read(path)
        self.dim = max(block.dim for block in mesh.cells)
        self.points = mesh.points[:, : self.dim]
        self.cells = [(b.type, n) for b in mesh.cells if b.dim == self.dim for n in b.data.tolist()]
        names = {int(n): name for name, (n, dim) in mesh.field_data.items() if dim == self.dim - 1}
        self.groups = {name: [] for name in names.values()}
        for block, tags in zip(mesh.cells, mesh.cell_data["gmsh:physical"], strict=True):
            if block.dim == self.dim - 1:
                self.groups[names[tags[0]]] += [(block.type, n) for n in block.data.tolist()]
        self.faces = {}  # by their sorted nodes: the nodes, and each (cell, side) at it
        for cell, (kind, nodes) in enumerate(self.cells):
            for side, corners in enumerate(SIDES[kind]):
                face = [nodes[int(i)] for i in corners]
                self.faces.setdefault(tuple(sorted(face)), (face, []))[1].append((cell, side))

    def face(self, nodes):
        return self.faces[tuple(sorted(nodes))]


def su2(source, path):
    def rows(elements):
        return ["\t".join(map(str, [VTK[kind], *nodes])) for kind, nodes in elements]

    lines = ["% a comment", f"NDIME= {source.dim}", f"NELEM= {len(source.cells)}"]
    lines += [f"{row}\t{i}" for i, row in enumerate(rows(source.cells))]
    lines += [f"NPOIN= {len(source.points)}"]
    lines += [" ".join(map(repr, [*x, i])) for i, x in enumerate(source.points.tolist())]
    lines += [f"NMARK= {len(source.groups)}"]
    for name, facets in source.groups.items():
        lines += [f"MARKER_TAG= {name}", f"MARKER_ELEMS= {len(facets)}", *rows(facets)]
    path.write_text("\n".join(lines) + "\n")


def fluent(source, path, binary=False):
    def section(index, header, rows, kind):
        head = " ".join(f"{n:x}" for n in header)
        if binary:
            body = np.concatenate(rows).astype(kind).tobytes()
            end = f")\nEnd of Binary Section   30{index})\n"
            return f"(30{index} ({head})\n(".encode() + body + end.encode()
        word = repr if kind == "<f8" else "{:x}".format
        return (
            f"({index} ({head})(\n{'\n'.join(' '.join(map(word, r)) for r in rows)}\n))\n".encode()
        )

    nodes, cells, dim = len(source.points), len(source.cells), source.dim
    data = f'(0 "Made for a test (really)")\n(2 {dim})\n(10 (0 1 {nodes:x} 0 {dim}))\n'.encode()
    data += f"(13 (0 1 {len(source.faces):x} 0))\n(12 (2 1 {cells:x} 1 0))\n".encode()
    data += section(10, [1, 1, nodes, 1, dim], source.points.tolist(), "<f8")
    zones = {name: [source.face(n) for _, n in facets] for name, facets in source.groups.items()}
    zones["inside"] = [face for face in source.faces.values() if len(face[1]) == 2]
    first, names = 1, "(45 (2 fluid fluid)())\n"
    for zone, (name, faces) in enumerate(zones.items(), 10):
        rows = [
            [len(f), *(n + 1 for n in f), *[c + 1 for c, _ in at], 0][: len(f) + 3]
            for f, at in faces
        ]
        header = [zone, first, (first := first + len(rows)) - 1, 2 if name == "inside" else 3, 0]
        data += section(13, header, rows, "<i4")
        names += f"(45 ({zone} wall {name})())\n"
    path.write_bytes(data + names.encode())


def exodus(source, path, hdf5=False):
    arrays = {f"coord{a}": x for a, x in zip("xyz", source.points.T, strict=False)}
    kinds = list(dict.fromkeys(kind for kind, _ in source.cells))
    order = [i for kind in kinds for i, cell in enumerate(source.cells) if cell[0] == kind]
    for i, kind in enumerate(kinds, 1):
        arrays[f"connect{i}"] = np.array([n for k, n in source.cells if k == kind], np.int32) + 1
    arrays["eb_prop1"] = np.arange(len(kinds), dtype=np.int32) + 100
    arrays["ss_prop1"] = np.arange(len(source.groups), dtype=np.int32) + 1
    arrays["ss_names"] = np.array(list(source.groups), "S33").view("S1").reshape(-1, 33)
    for i, facets in enumerate(source.groups.values(), 1):
        cells, sides = np.array([source.face(nodes)[1][0] for _, nodes in facets], np.int32).T
        arrays[f"elem_ss{i}"] = np.argsort(order).astype(np.int32)[cells] + 1
        arrays[f"side_ss{i}"] = sides + 1
    with h5py.File(path, "w") if hdf5 else netcdf_file(path, "w") as file:
        for name, values in arrays.items():
            kind = kinds[int(name[7:]) - 1].upper() if name.startswith("connect") else "-"
            if hdf5:
                file.create_dataset(name, data=values).attrs["elem_type"] = np.bytes_(kind)
                continue
            for axis, size in enumerate(values.shape):
                file.createDimension(f"{name}{axis}", size)
            variable = file.createVariable(
                name, values.dtype, [f"{name}{a}" for a in range(values.ndim)]
            )
            variable[:], variable.elem_type = values, kind


def dolfin(source, path, markers="collection"):
    """``markers`` is "collection", or the facets' order in a mesh function: "sorted" or "met"."""
    shape = "triangle" if source.dim == 2 else "tetrahedron"

    def row(tag, index, names, values):
        pairs = " ".join(f'{k}="{v!r}"' for k, v in zip(names, values, strict=False))
        return f'<{tag} index="{index}" {pairs}/>'

    lines = ['<?xml version="1.0"?>', f'<dolfin><mesh celltype="{shape}" dim="{source.dim}">']
    lines += [f'<vertices size="{len(source.points)}">']
    lines += [row("vertex", i, "xyz", x) for i, x in enumerate(source.points.tolist())]
    lines += [f'</vertices><cells size="{len(source.cells)}">']
    lines += [row(shape, i, ["v0", "v1", "v2", "v3"], n) for i, (_, n) in enumerate(source.cells)]
    path.write_text("\n".join([*lines, "</cells></mesh></dolfin>"]))

    tags = {
        tuple(sorted(n)): k for k, each in enumerate(source.groups.values(), 1) for _, n in each
    }
    sides = {
        tuple(v for v in sorted(nodes) if v != opposite): (cell, side)
        for cell, (_, nodes) in enumerate(source.cells)
        for side, opposite in enumerate(sorted(nodes))
    }
    if markers == "collection":
        tag = "mesh_value_collection"
        rows = [
            f'<value cell_index="{sides[f][0]}" local_entity="{sides[f][1]}" value="{k}"/>'
            for f, k in tags.items()
        ]
    else:
        tag, facets = "mesh_function", sorted(sides) if markers == "sorted" else sides
        rows = [row("entity", i, ["value"], [tags.get(f, 0)]) for i, f in enumerate(facets)]
    head = f'<dolfin><{tag} type="uint" dim="{source.dim - 1}" size="{len(rows)}">'
    path.with_name(f"{path.stem}_facet_region.xml").write_text(
        "\n".join([head, *rows, f"</{tag}></dolfin>"])
    )


def simvascular(source, folder, encoding="base64"):
    (folder / "mesh-surfaces").mkdir(parents=True)
    ids = np.random.default_rng(0).permutation(len(source.points)).astype(np.int32) + 1
    cells = np.array([nodes for _, nodes in source.cells])
    data = {"ModelRegionID": [np.ones(len(cells), np.int32)]}
    mesh = meshio.Mesh(source.points, [("tetra", cells)], {"GlobalNodeID": ids}, data)
    mesh.write(folder / "mesh-complete.mesh.vtu")
    for name, facets in source.groups.items():
        own, triangles = np.unique([nodes for _, nodes in facets], return_inverse=True)
        arrays = [ids[own], triangles.ravel(), 3 * np.arange(1, len(facets) + 1)]
        tags, appended = [], b""
        for label, values in zip(("GlobalNodeID", "connectivity", "offsets"), arrays, strict=True):
            start = f'<DataArray type="Int{8 * values.itemsize}" Name="{label}"'
            if encoding == "ascii":
                tags.append(f'{start} format="ascii">{" ".join(map(str, values))}</DataArray>')
                continue
            tags.append(f'{start} format="appended" offset="{len(appended)}"/>')
            packed = zlib.compress(values.tobytes())
            parts = np.array([1, 32768, values.nbytes, len(packed)], "<u4").tobytes(), packed
            appended += b"".join(map(base64.b64encode, parts) if encoding == "base64" else parts)
        text = (
            '<?xml version="1.0"?>\n<VTKFile type="PolyData" byte_order="LittleEndian" '
            f'compressor="vtkZLibDataCompressor"><PolyData><Piece><PointData>{tags[0]}</PointData>'
            f"<Polys>{tags[1]}{tags[2]}</Polys></Piece></PolyData>"
            f'<AppendedData encoding="{encoding}">_'
        )
        ending = b"\n</AppendedData></VTKFile>"
        (folder / "mesh-surfaces" / f"{name}.vtp").write_bytes(text.encode() + appended + ending)


def stl(path, solids, binary=False):
    """``solids`` has each name's triangles, shape (n, 3, 3)."""
    if binary:
        corners = np.concatenate(list(solids.values()))
        records = np.zeros(len(corners), [("n", "<f4", 3), ("x", "<f4", (3, 3)), ("a", "<u2")])
        records["x"] = corners
        path.write_bytes(
            b"solid".ljust(80) + len(corners).to_bytes(4, "little") + records.tobytes()
        )
        return path
    lines = []
    for name, triangles in solids.items():
        lines.append(f"solid {name}")
        for triangle in triangles.tolist():
            vertices = ["vertex " + " ".join(map(repr, x)) for x in triangle]
            lines += ["facet normal 0 0 0", "outer loop", *vertices, "endloop", "endfacet"]
        lines.append(f"endsolid {name}")
    path.write_text("\n".join(lines) + "\n")
    return path


def tube(around=32, along=8, length=3.0, radius=lambda angle: 1.0):
    """Return the triangles of an open tube along z."""
    angle, z = np.meshgrid(
        np.arange(around) * 2 * np.pi / around, np.linspace(0, length, along + 1)
    )
    x = np.stack([radius(angle) * np.cos(angle), radius(angle) * np.sin(angle), z], axis=-1)
    a, b, c, d = x[:-1], np.roll(x, -1, 1)[:-1], np.roll(x, -1, 1)[1:], x[1:]
    return np.concatenate([np.stack(t, axis=2).reshape(-1, 3, 3) for t in ((a, b, c), (a, c, d))])


def volume(mesh):
    return measures(mesh.nodes, mesh.order, mesh.dim).sum()


def areas(mesh):
    each = measures(mesh.facet_nodes(), mesh.order, mesh.dim - 1)
    return {group.name: each[group.members].sum() for group in mesh.boundaries}


def damaged(whole, random):
    data = bytearray(whole)
    for _ in range(random.integers(1, 4)):
        # Counts and headers, which come first, matter most.
        at = int(len(data) * random.random() ** random.choice([1, 4]))
        words = [b"", b"99999999999", b"-1", b"nan", b"\xff\xff\xff\x7f", b")", random.bytes(1)]
        word = words[random.integers(len(words))]
        data[at : at + random.choice([len(word), random.integers(9)])] = word
    return bytes(data)
