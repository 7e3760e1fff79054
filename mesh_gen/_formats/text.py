"""Text as editors and other systems save it."""

import codecs
import gzip
import io

from mesh_gen._errors import MeshError

_MOST_COMPRESSION = 100


def unpacked(data: bytes) -> bytes:
    """Undo gzip, if it was used. No mesh shrinks to a hundredth, so what grows more is refused."""
    if not data.startswith(b"\x1f\x8b"):
        return data
    limit = _MOST_COMPRESSION * len(data) + 2**20
    parts, file = [], gzip.GzipFile(fileobj=io.BytesIO(data))
    while part := file.read(2**22):
        parts.append(part)
        if (limit := limit - len(part)) < 0:
            raise MeshError(
                f"it unpacks to over {_MOST_COMPRESSION} times its size, as no mesh does."
            )
    return b"".join(parts)


def normalized(data: bytes) -> bytes:
    """Return text without a byte-order mark, with LF line ends, and UTF-16 or -32 as UTF-8."""
    if encoding := wide_encoding(data):
        data = data.decode(encoding, errors="replace").encode()
    data = data.removeprefix(codecs.BOM_UTF8).rstrip(b"\x1a")
    return data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")


def wide_encoding(data: bytes) -> str | None:
    """Recognise UTF-16 and UTF-32 by the mark, or by the zeros among ASCII letters."""
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    zeros = "".join("x" if byte else "0" for byte in data[:8])
    return {"x0x0x0x0": "utf-16-le", "0x0x0x0x": "utf-16-be"}.get(zeros)


def decoded(data: bytes) -> str:
    """Decode UTF-8 or, where the bytes are not valid UTF-8, Latin-1."""
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode("latin-1")
