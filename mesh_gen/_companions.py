"""The further files that reading a mesh may open, so that a caller can notice their changes."""

import os
import re
from contextlib import suppress
from pathlib import Path

from mesh_gen._errors import MeshError
from mesh_gen._formats.text import decoded, normalized

type PathLike = str | os.PathLike[str]

_XDMF = (".xdmf", ".xmf")
# In a script any text in quotes may name a file; in XDMF, the start of a data item does.
_NAMES = {".geo": re.compile(r'"([^"\n]+)"')}
_NAMES |= dict.fromkeys(_XDMF, re.compile(r">\s*([^<>\s][^<>\n:]{0,255}?)\s*[:<]"))


def companions(path: PathLike, tags: PathLike | None = None) -> list[Path]:
    """Return the files that a mesh's own file names, at any depth, and those with its tags."""
    found = [Path(path), *([Path(tags)] if tags else _possible_tags(Path(path)))]
    for file in found:  # which grows
        if pattern := _NAMES.get(file.suffix.lower()):
            with suppress(OSError):
                for name in dict.fromkeys(pattern.findall(decoded(normalized(file.read_bytes())))):
                    other = Path(os.path.normpath(file.parent / name))
                    if os.path.isfile(other) and other not in found:
                        found.append(other)
    return found[1:]


def _possible_tags(path: Path) -> list[Path]:
    if path.is_dir():
        from mesh_gen._formats.simvascular import files

        return files(path)
    if path.name.lower().endswith((".xml", ".xml.gz")):
        from mesh_gen._formats.dolfin import marker_files

        return marker_files(path)
    if path.suffix.lower() not in _XDMF:
        return []
    from mesh_gen._formats.xdmf import _File

    found = []
    for other in sorted(path.parent.iterdir()):
        if other.suffix.lower() in _XDMF and other != path:
            with suppress(MeshError, OSError, ValueError, LookupError):
                found += [other] if any(map(_File(other).tags_facets, (2, 3))) else []
    return found
