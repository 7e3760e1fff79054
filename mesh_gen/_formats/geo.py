"""gmsh scripts: users' .geo files and the built-in shapes."""

import json
import math
import re
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mesh_gen._errors import MeshError
from mesh_gen._formats.msh import read_msh
from mesh_gen._formats.text import decoded, normalized, wide_encoding
from mesh_gen._raw import RawMesh
from mesh_gen._words import printable

type Check = Callable[[int, int], object]
"""Hears the number of cells and the dimension."""

MOST_CELLS_PER_RANK = 2**31 // 6
"""DOLFINx counts a rank's links from cells to their edges, up to six each, in 32 bits."""

# gmsh fills a unit of area or volume with about this many cells of size 1.
_CELLS_PER_UNIT = {2: 2.3, 3: 4.5}
_QUICK_SECONDS = 2.0
_REFERENCE = re.compile(rb'\b((?:Include|Merge|ShapeFromFile\s*\()\s*")(?!/)')

_LEAST_SIZE = 1e-30
"""A smaller cell size counts as this, so that its cube does not underflow."""


@dataclass(frozen=True)
class SizeField:
    """Cell sizes on a background mesh, in a geometry's own coordinates.

    Attributes:
        corners: The background's simplices, shape (n, d + 1, 3).
        sizes: The size at each of those corners.
        cells: About how many cells they ask for.
        order: The degree of the new cells' geometry.
        periodic: Pairs of groups' numbers, each with the shift from the first to the second.
    """

    corners: np.ndarray
    sizes: np.ndarray
    cells: int
    order: int
    periodic: list[tuple[int, int, list[float]]]

    def save(self, output: Path) -> None:
        """Write the files that ``gmsh_process.py`` reads."""
        columns = self.corners.transpose(0, 2, 1).reshape(len(self.sizes), -1)
        np.hstack([columns, self.sizes]).tofile(output.with_suffix(".sizes"))
        wishes = {"order": self.order, "periodic": self.periodic, "largest": self.sizes.max()}
        output.with_suffix(".json").write_text(json.dumps(wishes))


def check_estimate(measure: float, size: float, dim: int, check: Check | None) -> int:
    """Return about how many cells a size gives, and refuse too many before gmsh starts on them."""
    estimate = math.ceil(_CELLS_PER_UNIT[dim] * max(measure / max(size, _LEAST_SIZE) ** dim, 1))
    if check:
        check(estimate, dim)
    if estimate > MOST_CELLS_PER_RANK:
        raise MeshError(
            f"the cell size {size:g} asks gmsh for about {estimate:.1e} cells. Use a larger size, "
            "and refine."
        )
    return estimate


def read_geo(
    path: Path,
    check: Check | None = None,
    field: SizeField | None = None,
    constants: Mapping[str, float] | None = None,
) -> RawMesh:
    """Run a user's script."""
    return mesh_script(readable(path), check, field=field, constants=constants)


def readable(path: Path) -> Path | bytes:
    """Return a script's path, or its text if gmsh cannot read its encoding, its path or its end."""
    data = path.read_bytes()
    text = normalized(data)
    name = bytes(path.absolute())
    plain = not wide_encoding(data) and text == data.replace(b"\r\n", b"\n")
    # gmsh silently drops statements from a last line that is not ended.
    if plain and text.endswith(b"\n") and decoded(name).encode() == name:
        return path.absolute()
    # The copy lies elsewhere, so the files that it names need their full paths.
    folder = bytes(path.absolute().parent) + b"/"
    return _REFERENCE.sub(lambda match: match[1] + folder, text) + b"\n"


def mesh_script(
    script: Path | bytes,
    check: Check | None = None,
    seconds: float = 0,
    field: SizeField | None = None,
    constants: Mapping[str, float] | None = None,
) -> RawMesh:
    """Mesh a script, given as a file or as its text. The same script gives the same mesh.

    Args:
        check: If gmsh takes long, this hears an estimate of the cells, and may raise to stop it.
        seconds: The processor time after which gmsh is stopped, or 0 for no limit.
        field: Sizes that replace all of the script's own.
        constants: Numbers that are defined before the script runs.
    """
    with tempfile.TemporaryDirectory(prefix="mesh_gen-") as scratch:
        output = Path(scratch, "mesh")
        if isinstance(script, bytes):
            output.with_suffix(".geo").write_bytes(script)
            script = output.with_suffix(".geo")
        if field:
            field.save(output)
        defined, task = json.dumps(dict(constants or {})), "remesh" if field else "mesh"
        with run_gmsh(script, output, task, str(seconds), defined) as process:
            if check:  # Waiting with a limit polls, which adds up to 50 ms.
                with suppress(subprocess.TimeoutExpired):
                    process.wait(_QUICK_SECONDS)
            if check and process.poll() is None:
                _estimate(script, output.with_name("estimate"), process, check, defined)
            status = process.wait()
        error, notice, mesh = (output.with_suffix(s) for s in (".error", ".notice", ".msh"))
        if error.exists():
            reason = decoded(error.read_bytes()).replace(f"'{script}', ", "")
            raise MeshError(f"gmsh failed: {printable(reason.strip())}.")
        if status == -signal.SIGPROF:
            raise MeshError(f"gmsh had not finished after {seconds:.0f} s.")
        if status or not mesh.exists():
            how = f"was killed by signal {-status}" if status < 0 else "exited"
            hint = "" if status < 0 else " Does the script call Exit?"
            raise MeshError(f"gmsh {how} before it had made a mesh.{hint}")
        raw = read_msh(mesh.read_bytes())
        raw.format, raw.generated = "gmsh script", not output.with_suffix(".merged").exists()
        raw.notices += [notice.read_text()] if notice.exists() else []
        return raw


@contextmanager
def run_gmsh(
    *arguments: Path | str, program: str = "gmsh_process"
) -> Iterator[subprocess.Popen[bytes]]:
    """Start one of this folder's programs, and end it on leaving."""
    file = Path(__file__).with_name(f"{program}.py")
    command = [sys.executable, "-P", "-X", "utf8", file, *arguments]
    nothing = subprocess.DEVNULL
    with subprocess.Popen(command, stdin=nothing, stdout=nothing, stderr=nothing) as process:
        try:
            yield process
        finally:
            process.kill()


def _estimate(
    script: Path, output: Path, meshing: subprocess.Popen[bytes], check: Check, constants: str
) -> None:
    with run_gmsh(script, output, "estimate", "0", constants) as process:
        while process.poll() is None and meshing.poll() is None:
            time.sleep(0.05)
    if meshing.poll() is None and output.exists():
        check(*map(int, output.read_text().split()))
