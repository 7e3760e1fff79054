"""STL surfaces, text and binary."""

import re

import numpy as np

from mesh_gen._errors import MeshError
from mesh_gen._formats.text import decoded, normalized, wide_encoding
from mesh_gen._raw import RawSurface

_RECORD = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("extra", "<u2")])
_HEAD = 84


def read_stl(data: bytes) -> RawSurface:
    """Read the triangles. Each named solid of a text file is a face."""
    count = int.from_bytes(data[80:_HEAD], "little")
    # Binary files may open with "solid" too, so the size decides.
    if 0 <= len(data) - _HEAD - count * _RECORD.itemsize < _RECORD.itemsize and count:
        with np.errstate(invalid="ignore"):
            corners = np.frombuffer(data, _RECORD, count, _HEAD)["corners"].astype(float)
        return RawSurface(corners, np.ones(count, dtype=int), {})
    text = decoded(normalized(data))
    if not re.match(r"\s*solid", text, re.I) or (b"\0" in data and not wide_encoding(data)):
        raise MeshError(
            f"it is truncated, or no STL: a binary one with {count:,} triangles has "
            f"{_HEAD + count * _RECORD.itemsize:,} bytes, not {len(data):,}."
        )
    if not re.search(r"^[ \t]*end ?solid[^\n]*\s*\Z", text, re.I | re.M):
        raise MeshError("the file is truncated: it has no endsolid at its end.")
    solids = re.split(r"^[ \t]*solid\b(.*)", text, flags=re.I | re.M)[1:]
    names = list(dict.fromkeys(name.strip() for name in solids[::2]))
    parts, labels = [np.empty((0, 3, 3))], []
    for name, body in zip(solids[::2], solids[1::2], strict=True):
        rows = re.findall(r"vertex\s+(\S+)\s+(\S+)\s+(\S+)", body, re.I)
        if len(rows) != 3 * len(re.findall(r"end ?loop", body, re.I)):
            raise MeshError("a facet does not have three vertices; the file is damaged.")
        try:
            parts.append(np.array(rows, dtype=float).reshape(-1, 3, 3))
        except ValueError:
            raise MeshError("a vertex has a coordinate that is no number.") from None
        labels += [names.index(name.strip()) + 1] * len(parts[-1])
    return RawSurface(np.concatenate(parts), np.array(labels, int), dict(enumerate(names, 1)))
