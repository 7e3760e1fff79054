"""The sections of a gmsh file as streams of numbers, alike for text and binary."""

import re
import warnings
from typing import Literal, NoReturn

import numpy as np

from mesh_gen._errors import MeshError
from mesh_gen._formats.text import decoded
from mesh_gen._limits import EXACT_INTEGERS
from mesh_gen._words import printable

type Kind = Literal["int", "size", "real"]

_FORTRAN = bytes.maketrans(b"dD", b"ee")


class Section:
    """A cursor over one section. No count in the file is trusted further than the file goes."""

    def __init__(self, name: str) -> None:
        self.name = name

    def peek(self, kind: Kind) -> np.ndarray:
        """Return all that is left, read as ``kind``, without moving on."""
        raise NotImplementedError

    def skip(self, count: int, kind: Kind) -> None:
        raise NotImplementedError

    def count_line(self) -> int:
        """Read the count that opens a section of format 2, which is text even in binary files."""
        raise NotImplementedError

    def numbered_points(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Read ``count`` records of a node's number and its three coordinates."""
        raise NotImplementedError

    def finish(self) -> int:
        """Check that all was read, and return the offset after the closing line."""
        raise NotImplementedError

    def take(self, count: int, kind: Kind) -> np.ndarray:
        """Read ``count`` numbers, as float64 or int64."""
        values = self.peek(kind)
        if not 0 <= count <= len(values):
            self.fail("holds less than its counts announce; the file is truncated or damaged")
        self.skip(count, kind)
        return values[:count].astype(float) if kind == "real" else self.whole(values[:count])

    def one(self, kind: Kind) -> int:
        return int(self.take(1, kind)[0])

    def whole(self, values: np.ndarray) -> np.ndarray:
        if values.dtype.kind == "f":
            wrong = ~(np.abs(values) < EXACT_INTEGERS) | (values != np.floor(values))
            if wrong.any():
                self.fail(f"has {values[wrong][0]:g} where a whole number belongs")
        return values.astype(np.int64)

    def fail(self, problem: str) -> NoReturn:
        raise MeshError(f"the ${self.name} section {problem}.")


class TextSection(Section):
    """Numbers separated by any white space."""

    def __init__(self, name: str, data: bytes, start: int) -> None:
        super().__init__(name)
        end, self._after = closing_line(name, data, start)
        self._values = _parse(data[start:end])
        if self._values is None:
            self._blame(data, start, end)

    def _blame(self, data: bytes, start: int, end: int) -> NoReturn:
        first = data.count(b"\n", 0, start) + 1
        for number, line in enumerate(data[start:end].split(b"\n"), first):
            if _parse(line) is None:
                shown = printable(decoded(line.strip()[:60]))
                self.fail(f"has something other than numbers on line {number}: '{shown}'")
        self.fail("has something other than numbers")

    def peek(self, kind: Kind) -> np.ndarray:
        assert self._values is not None
        return self._values

    def skip(self, count: int, kind: Kind) -> None:
        self._values = self.peek(kind)[count:]

    def count_line(self) -> int:
        return self.one("size")

    def numbered_points(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        rows = self.take(4 * count, "real").reshape(-1, 4)
        return self.whole(rows[:, 0]), rows[:, 1:]

    def finish(self) -> int:
        if len(self.peek("real")):
            self.fail("holds more than its counts announce; the file is damaged")
        return self._after


class BinarySection(Section):
    """Packed numbers, in the byte order and with the size_t of the machine that wrote them."""

    def __init__(self, name: str, data: bytes, start: int, endian: str, size: int) -> None:
        super().__init__(name)
        closing_line(name, data, start)
        self._data, self._at = data, start
        codes = {"int": "i4", "size": f"i{size}", "real": "f8"}
        self._types = {kind: np.dtype(endian + code) for kind, code in codes.items()}

    def peek(self, kind: Kind) -> np.ndarray:
        return self._view(self._types[kind])

    def _view(self, dtype: np.dtype) -> np.ndarray:
        count = (len(self._data) - self._at) // dtype.itemsize
        return np.frombuffer(self._data, dtype, count, self._at)

    def skip(self, count: int, kind: Kind) -> None:
        self._at += count * self._types[kind].itemsize

    def count_line(self) -> int:
        line = re.compile(rb"\s*(\d{1,18})[ \t\r]*\n").match(self._data, self._at)
        if not line:
            self.fail("does not start with a count")
        self._at = line.end()
        return int(line[1])

    def numbered_points(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        record = np.dtype([("number", self._types["int"]), ("x", self._types["real"], 3)])
        rows = self._view(record)[:count]
        if len(rows) < count:
            self.fail("holds less than its counts announce; the file is truncated or damaged")
        self._at += rows.nbytes
        return self.whole(rows["number"]), rows["x"].astype(float)

    def finish(self) -> int:
        end, after = closing_line(self.name, self._data, self._at)
        if self._data[self._at : end].strip():
            self.fail("holds more than its counts announce; was the file copied as text?")
        return after


def closing_line(name: str, data: bytes, start: int) -> tuple[int, int]:
    """Return where ``$End<name>`` starts and ends."""
    marker = b"$End" + name.encode()
    end = data.find(marker, start)
    if end < 0:
        raise MeshError(f"the file is truncated: ${name} has no $End{name}.")
    return end, end + len(marker)


def _parse(text: bytes) -> np.ndarray | None:
    """Return the numbers in ``text``, or None if it holds anything else."""
    if not text or text.isspace():
        return np.empty(0)
    with warnings.catch_warnings():
        warnings.simplefilter("error")  # NumPy before 2.3 only warns, and returns what it has
        try:
            return np.fromstring(text.translate(_FORTRAN), sep=" ")
        except (ValueError, DeprecationWarning):
            return None
