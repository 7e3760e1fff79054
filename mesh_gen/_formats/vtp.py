"""The arrays of VTK's polygon files (.vtp), which meshio does not read."""

import base64
import re
import zlib
from typing import Literal
from xml.etree import ElementTree

import numpy as np

from mesh_gen._errors import MeshError


def read_arrays(data: bytes, wanted: dict[str, str]) -> dict[str, np.ndarray]:
    """Return the arrays whose names are the keys of ``wanted``, each from the tag given there."""
    appended, encoded = b"", True
    if opening := re.search(rb"<AppendedData[^>]*>\s*_", data):
        if (end := data.rfind(b"</AppendedData>")) < 0:
            raise MeshError("the file is truncated.")
        appended, encoded = data[opening.end() : end], b"base64" in opening[0]
        data = data[: opening.start()] + b"</VTKFile>"
    if b"<!ENTITY" in data:
        raise MeshError("it declares XML entities, which no VTK file does.")
    root = ElementTree.fromstring(data)
    if root.get("compressor", "vtkZLibDataCompressor") != "vtkZLibDataCompressor":
        raise MeshError("only zlib's compression is read; save it again with that.")
    order: Literal["<", ">"] = ">" if root.get("byte_order") == "BigEndian" else "<"
    header = np.dtype(root.get("header_type", "UInt32").lower()).newbyteorder(order)
    arrays = {}
    for name, tag in wanted.items():
        if (array := root.find(f".//{tag}/DataArray[@Name='{name}']")) is None:
            raise MeshError(f"it has no array {name}.")
        if array.get("format") == "ascii":
            arrays[name] = np.array((array.text or "").split(), dtype=float)
            continue
        inline = array.get("format") == "binary"
        source = (array.text or "").strip().encode() if inline else appended
        source = source[int(array.get("offset", 0)) :]
        values = _bytes(source, inline or encoded, header, "compressor" in root.attrib)
        kind = np.dtype(array.attrib["type"].lower()).newbyteorder(order)
        arrays[name] = np.frombuffer(values, kind)
    return arrays


def _bytes(source: bytes, encoded: bool, header: np.dtype, compressed: bool) -> bytes:
    """Return one array's data, which follows its size or the sizes of its compressed blocks."""

    def length(size: int) -> int:
        return -(-size // 3) * 4 if encoded else size

    def take(start: int, size: int) -> bytes:
        part = source[start : start + length(size)]
        if len(part := base64.b64decode(part) if encoded else part) < size:
            raise MeshError("an array is shorter than it announces; the file is damaged.")
        return part[:size]

    first = int(np.frombuffer(take(0, header.itemsize), header)[0])
    if not compressed:
        apart = source[length(header.itemsize) - 1 :].startswith(b"=") and encoded
        if apart:
            return take(length(header.itemsize), first)
        return take(0, header.itemsize + first)[header.itemsize :]
    size = (3 + first) * header.itemsize
    _, block, _, *sizes = np.frombuffer(take(0, size), header).tolist()
    packed, parts, at = take(length(size), sum(sizes)), [], 0
    for each in sizes:
        parts.append(zlib.decompressobj().decompress(packed[at : at + each], block or 1))
        at += each
    return b"".join(parts)
