"""Mesh a gmsh script: ``python gmsh_process.py SCRIPT OUTPUT TASK SECONDS CONSTANTS``.

It is never imported. It has a process of its own because a script may exit or crash, because the
caller may be using gmsh too, and so that gmsh's memory is returned before the solve.
"""

import json
import math
import re
import signal
import sys
from array import array
from pathlib import Path
from typing import Any

_LEAST_CELLS, _LEAST_GROWTH = 3000, 0.6
"""A count is extrapolated once it is this large, and has grown by this share of the factor of
uniform refinement. Until then, the geometry's details decide it."""

_FIELD_ALONE = {
    "MeshSizeFromPoints": 0,
    "MeshSizeFromParametricPoints": 0,
    "MeshSizeFromCurvature": 0,
    "MeshSizeExtendFromBoundary": 0,
    "MeshSizeMin": 0,
    "MeshSizeFactor": 1,
    "RecombineAll": 0,
    "Recombine3DAll": 0,
    "SubdivisionAlgorithm": 0,
    "Algorithm": 6,
    "Algorithm3D": 1,
    "SecondOrderLinear": 0,
    "SecondOrderIncomplete": 0,
    "HighOrderOptimize": 0,
    "LcIntegrationPrecision": 1e-4,  # The default of 1e-9 makes curves take longer than the rest.
}

_STRUCTURED = re.compile(rb"Transfinite|Recombine|Layers|Include|Merge")
_STRUCTURE = re.compile(rb"^\s*(Transfinite|TransfQuadTri|Recombine)\b[^;]*;", re.M)

_UNNAMED = re.compile(r"Open CASCADE.*|SOLID|COMPOUND|=>.*|\d*")
"""These steps in a part's label come from the CAD kernel, and not from its user."""

_SAME_PLACE = 1e-5
"""Two entities are periodic images if their boxes agree within this share of the shift."""


def estimate(gmsh: Any, script: str, output: str) -> None:
    """Write about how many cells the script asks for, and the dimension, from far larger cells."""
    model, option, coarsest = gmsh.model, gmsh.option, 2.0**24
    option.setNumber("Mesh.MeshSizeFactor", coarsest)  # in case the script itself meshes
    gmsh.open(script)
    own, dim, before = option.getNumber("Mesh.MeshSizeFactor"), model.getDimension(), 0
    option.setNumber("Mesh.ElementOrder", 1)
    for halvings in range(24, 0, -1):
        option.setNumber("Mesh.MeshSizeFactor", 2.0**halvings * (1 if own == coarsest else own))
        try:
            model.mesh.clear()
            model.mesh.generate(dim)
        except Exception:  # Cells this large may not fit the geometry.
            continue
        cells = sum(len(tags) for tags in model.mesh.getElements(dim)[1])
        if before and cells > _LEAST_CELLS and cells > _LEAST_GROWTH * 2**dim * before:
            Path(output).write_text(f"{cells * 2 ** (dim * halvings)} {dim}")
            return
        before = cells


def unstructure(gmsh: Any, script: str, output: str) -> None:
    """Drop the transfinite, recombined and extruded meshes that the script asks for."""
    model = gmsh.model
    model.mesh.removeConstraints()
    # The built-in kernel restores them, so its shapes are written out and read without them.
    if not _STRUCTURED.search(Path(script).read_bytes()) or model.occ.getEntities():
        return
    if any(model.getType(*entity).startswith("Discrete") for entity in model.getEntities()):
        return
    copies = _copies(model)
    gmsh.write(str(plain := Path(output + ".geo_unrolled")))
    plain.write_bytes(_STRUCTURE.sub(b"", plain.read_bytes()))
    gmsh.clear()
    gmsh.open(str(plain))
    for dim, tag, master, affine in copies:
        model.mesh.setPeriodic(dim, [tag], [master], affine)


def _copies(model: Any) -> list[tuple[int, int, int, list[float]]]:
    """Return the entities that copy a mesh: the dimension, both tags and the map between them."""
    found = []
    for dim, tag in (*model.getEntities(1), *model.getEntities(2)):
        master, _, _, affine = model.mesh.getPeriodicNodes(dim, tag)
        found += [(dim, tag, master, affine)] if master != tag and len(affine) else []
    return found


def impose_sizes(gmsh: Any, dim: int, output: str) -> None:
    """Replace all that the script says about cells by the sizes in OUTPUT.sizes."""
    model, field = gmsh.model, gmsh.model.mesh.field
    wishes = json.loads(Path(output + ".json").read_text())
    if len(model.mesh.getElementTypes(dim)):
        model.mesh.clear()
    for tag in field.list():
        field.remove(tag)
    own = {"ElementOrder": wishes["order"], "MeshSizeMax": wishes["largest"]}
    for name, value in (_FIELD_ALONE | own).items():
        gmsh.option.setNumber(f"Mesh.{name}", value)
    for first, second, shift in wishes["periodic"]:
        _make_periodic(model, dim - 1, first, second, shift)

    data, view = array("d", Path(output + ".sizes").read_bytes()), gmsh.view.add("sizes")
    gmsh.view.addListData(view, "ST" if dim == 2 else "SS", len(data) // (4 * dim + 4), data)
    fields = [field.add("PostView")]
    field.setNumber(fields[0], "ViewTag", view)
    # An entity that copies another's mesh can have its sizes only by asking them of that one.
    for own_dim, _, master, affine in _copies(model):
        moved, restricted = field.add("Param"), field.add("Restrict")
        field.setNumber(moved, "InField", fields[0])
        for row, name in enumerate(("FX", "FY", "FZ")):
            terms = zip(affine[4 * row : 4 * row + 4], "xyz1", strict=True)
            field.setString(moved, name, "+".join(f"({a:.17f})*{x}" for a, x in terms))
        field.setNumber(restricted, "InField", moved)
        field.setNumbers(restricted, ("CurvesList", "SurfacesList")[own_dim - 1], [master])
        fields.append(restricted)
    field.setNumbers(least := field.add("Min"), "FieldsList", fields)
    field.setAsBackgroundMesh(least)


def _make_periodic(model: Any, dim: int, first: int, second: int, shift: list[float]) -> None:
    """Have each entity of one group copy its image in another, unless the script sees to that."""
    affine = [1, 0, 0, shift[0], 0, 1, 0, shift[1], 0, 0, 1, shift[2], 0, 0, 0, 1]
    for master in model.getEntitiesForPhysicalGroup(dim, first):
        box = [x + s for x, s in zip(model.getBoundingBox(dim, master), 2 * shift, strict=True)]
        for tag in model.getEntitiesForPhysicalGroup(dim, second):
            apart = math.dist(box, model.getBoundingBox(dim, tag))
            free = list(model.mesh.getPeriodic(dim, [master, tag])) == [master, tag]
            if free and apart < _SAME_PLACE * math.hypot(*shift):
                model.mesh.setPeriodic(dim, [tag], [master], affine)


def start(gmsh: Any, constants: dict[str, float]) -> None:
    """Start gmsh with some numbers defined, which DefineConstant then leaves as they are."""
    words = [word for name, x in constants.items() for word in ("-setnumber", name, repr(x))]
    gmsh.initialize(["gmsh", *words] * bool(words), readConfigFiles=False)
    gmsh.option.setNumber("General.Verbosity", 1)


def name_parts(model: Any) -> None:
    """Name a region after the part of a CAD assembly that it is, unless it has a name."""
    names: dict[int, str] = {}
    for _, number in model.getPhysicalGroups(3):
        volumes = model.getEntitiesForPhysicalGroup(3, number)
        if len(volumes) == 1 and not model.getPhysicalName(3, number):
            parts = model.getEntityName(3, volumes[0]).split("/")[1:]
            parts = [each.strip() for each in parts if not _UNNAMED.fullmatch(each.strip())]
            names |= {number: parts[-1].replace('"', "'")} if parts else {}
    for number, name in names.items():
        shared = list(names.values()).count(name) > 1
        model.setPhysicalName(3, number, f"{name}_{number}" if shared else name)


def main(script: str, output: str, task: str, seconds: str, constants: str) -> None:
    """Write the mesh to OUTPUT.msh, and a failure or a notice to OUTPUT.error or .notice.

    The task is mesh, remesh or estimate, and the constants are a mapping in JSON.
    """
    signal.setitimer(signal.ITIMER_PROF, float(seconds))  # Its signal ends the process; 0 is never.
    sys.modules["numpy"] = None  # type: ignore[assignment]  # gmsh starts much sooner without it
    try:
        import gmsh
    except (ImportError, OSError) as error:
        Path(output + ".error").write_text(
            f"it cannot be loaded ({error}). It needs `pip install gmsh` and, on Debian or Ubuntu, "
            "`apt-get install libglu1-mesa libgl1 libxcursor1 libxft2 libxinerama1 libgomp1`"
        )
        return
    model, option = gmsh.model, gmsh.option
    start(gmsh, json.loads(constants))
    if task == "estimate":
        estimate(gmsh, script, output)
        return
    try:
        gmsh.open(script)
        dim = model.getDimension()
        # With threads, the mesh would differ from run to run.
        for name in ("General.NumThreads", *(f"Mesh.MaxNumThreads{d}D" for d in (1, 2, 3))):
            option.setNumber(name, 1)
        if dim < 2:
            raise ValueError("the script defines no surface or volume")
        if task == "remesh":
            unstructure(gmsh, script, output)
            impose_sizes(gmsh, dim, output)
        if not len(model.mesh.getElementTypes(dim)):
            model.mesh.generate(dim)
        elif any(model.getType(*e).startswith("Discrete") for e in model.getEntities(dim)):
            Path(output + ".merged").touch()

        name_parts(model)
        # gmsh's own rule: once there are physical regions, the rest is scaffolding.
        loose = [e for e in model.getEntities(dim) if not len(model.getPhysicalGroupsForEntity(*e))]
        if not model.getPhysicalGroups(dim):
            option.setNumber("Mesh.SaveAll", 1)
        elif loose and not option.getNumber("Mesh.SaveAll"):
            kind = "surfaces" if dim == 2 else "volumes"
            Path(output + ".notice").write_text(
                f"Left out the {kind} in no physical group ({', '.join(str(e[1]) for e in loose)})"
                ", as gmsh does. `Mesh.SaveAll = 1;` keeps them."
            )
        for name, value in (("MshFileVersion", 4.1), ("Binary", 1), ("PartitionSplitMeshFiles", 0)):
            option.setNumber(f"Mesh.{name}", value)
        gmsh.write(output + ".msh")
    except Exception as error:  # gmsh raises nothing more specific
        Path(output + ".error").write_text(str(error), errors="replace")


if __name__ == "__main__":
    main(*sys.argv[1:])
