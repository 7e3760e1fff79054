"""gmsh scripts: users' .geo files and the built-in shapes."""

import re
import subprocess
import sys
import tempfile
from pathlib import Path

from mesh_gen._errors import MeshError
from mesh_gen._formats.msh import read_msh
from mesh_gen._formats.text import decoded, normalized, wide_encoding
from mesh_gen._raw import RawMesh
from mesh_gen._words import printable

_REFERENCE = re.compile(rb'\b((?:Include|Merge|ShapeFromFile\s*\()\s*")(?!/)')


def read_geo(path: Path) -> RawMesh:
    """Run a user's script, in place unless gmsh cannot read its encoding or its path."""
    data = path.read_bytes()
    text = normalized(data)
    name = bytes(path.absolute())
    plain = not wide_encoding(data) and text == data.replace(b"\r\n", b"\n")
    if plain and decoded(name).encode() == name:
        return mesh_script(path.absolute())
    # The copy lies elsewhere, so the files that it names need their full paths.
    folder = bytes(path.absolute().parent) + b"/"
    return mesh_script(_REFERENCE.sub(lambda match: match[1] + folder, text))


def mesh_script(script: Path | bytes) -> RawMesh:
    """Mesh a script, given as a file or as its text. The same script gives the same mesh."""
    with tempfile.TemporaryDirectory(prefix="mesh_gen-") as scratch:
        output = Path(scratch, "mesh")
        if isinstance(script, bytes):
            output.with_suffix(".geo").write_bytes(script)
            script = output.with_suffix(".geo")
        program = Path(__file__).with_name("gmsh_process.py")
        process = subprocess.run(
            [sys.executable, "-P", "-X", "utf8", program, script, output],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            check=False,
        )
        error, notice, mesh = (output.with_suffix(s) for s in (".error", ".notice", ".msh"))
        if error.exists():
            reason = decoded(error.read_bytes()).replace(f"'{script}', ", "")
            raise MeshError(f"gmsh failed: {printable(reason.strip())}.")
        if process.returncode or not mesh.exists():
            status = process.returncode
            how = f"was killed by signal {-status}" if status < 0 else "exited"
            hint = "" if status < 0 else " Does the script call Exit?"
            raise MeshError(f"gmsh {how} before it had made a mesh.{hint}")
        raw = read_msh(mesh.read_bytes())
        raw.format = "gmsh script"
        raw.notices += [notice.read_text()] if notice.exists() else []
        return raw
