"""The .pvd file of a time series, which gains a frame at a cost that does not grow.

The file keeps blank lines before its closing tags, and a frame's entry is written over the first of
them. That write stays within one sector and needs no new space, so neither a kill nor a full disk
can tear it. When the blank lines run out, the file is replaced by one with as many again.
"""

import os
from collections.abc import Iterable
from pathlib import Path

from stokes_gen._common.files import write_atomically, writing
from stokes_gen._results.fields.vtk_xml import collection, data_set

_LINE = 128
"""The bytes of a line, which divide a disk's sector. The longest entry has about 85."""


class SeriesIndex:
    """Call it on one rank.

    Args:
        frames: The time and the file of those that exist already.
    """

    def __init__(self, path: Path, frames: Iterable[tuple[float, str]] = ()) -> None:
        self._path, self._room = path, 0
        self._lines = [_padded(data_set(*frame)) for frame in frames]
        if self._lines:
            self._replace(self._lines)

    def add(self, t: float, name: str) -> None:
        """List one more frame.

        Raises:
            OutputError: If it cannot be written. The earlier frames stay listed.
        """
        line = _padded(data_set(t, name))
        if len(self._lines) < self._room and os.path.isfile(self._path):
            with writing(self._path), self._path.open("r+b", buffering=0) as file:
                file.seek(self._start + _LINE * len(self._lines))
                file.write(line)
        else:
            self._replace([*self._lines, line])
        self._lines.append(line)

    def _replace(self, lines: list[bytes]) -> None:
        opening, closing = collection()
        opening, blank = _padded(opening), _padded(b"") * len(lines)
        write_atomically(self._path, opening, *lines, blank, closing, durable=False)
        self._start, self._room = len(opening), 2 * len(lines)


def _padded(text: bytes) -> bytes:
    return text + b" " * (-(len(text) + 1) % _LINE) + b"\n"
