"""``python -m mesh_gen info FILE``: describe a mesh, and draw it. Needs no DOLFINx."""

import argparse
import io
import sys
import textwrap
from collections.abc import Sequence
from pathlib import Path

from mesh_gen._checks import check_resolution
from mesh_gen._errors import MeshError
from mesh_gen._info import describe
from mesh_gen._sources import load

_PICTURES = (".png", ".svg", ".pdf")


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status."""
    options = _parser().parse_args(arguments)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        mesh = load(options.file, options.regions, options.tags, None, options.size, options.scale)
    except MeshError as error:
        print(f"error: {error}", file=sys.stderr)
        return 1
    notices = list(mesh.notices)
    try:
        check_resolution(mesh)
    except MeshError as error:
        notices.append(f"As it is, {error}")

    print(describe(mesh, options.file.name))
    if notices:
        print()
    for notice in notices:
        print(textwrap.fill(notice, 100, initial_indent="  note: ", subsequent_indent=" " * 8))
    if options.plot is not None:
        from mesh_gen._plot import draw  # Matplotlib takes longer to import than all the rest

        picture = Path(options.plot or f"{options.file.name}.png")
        try:
            draw(mesh, options.file.name, picture)
        except OSError as error:
            print(f"error: cannot write {picture}: {error.strerror}.", file=sys.stderr)
            return 1
        print(f"\n  picture: {picture}")
    return 0


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m mesh_gen", description="Look at a mesh.")
    summary = "print a mesh's cells, measure, quality and boundary groups"
    info = parser.add_subparsers(required=True, dest="command").add_parser(
        "info", help=summary, description=summary.capitalize() + "."
    )
    info.add_argument("file", type=Path, metavar="FILE", help="a mesh, a gmsh script, STEP or STL")
    info.add_argument(
        "--plot",
        nargs="?",
        const="",
        type=_picture,
        metavar="PICTURE",
        help="draw it too; by default into FILE.png in the current folder",
    )
    info.add_argument(
        "--regions", nargs="+", metavar="NAME", help="keep only these regions, by name or number"
    )
    info.add_argument("--tags", metavar="FILE", help="the facet tags of an XDMF or DOLFIN mesh")
    info.add_argument(
        "--size", type=float, help="the cell size for STEP, STL or VTP, in the file's unit"
    )
    info.add_argument("--scale", type=float, help="a factor for all coordinates")
    return parser


def _picture(name: str) -> str:
    if name and Path(name).suffix.lower() not in _PICTURES:
        raise argparse.ArgumentTypeError(
            f"{name} is not a {' or '.join(_PICTURES)} file. The mesh comes first: info FILE --plot"
        )
    return name


if __name__ == "__main__":
    sys.exit(main())
