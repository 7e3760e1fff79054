"""Mesh a gmsh script: ``python gmsh_process.py SCRIPT OUTPUT [estimate | mesh SECONDS]``.

It is never imported. It has a process of its own because a script may exit or crash, because the
caller may be using gmsh too, and so that gmsh's memory is returned before the solve.
"""

import signal
import sys
from pathlib import Path
from typing import Any

_LEAST_CELLS, _LEAST_GROWTH = 3000, 0.6
"""A count is extrapolated once it is this large, and has grown by this share of the factor of
uniform refinement. Until then, the geometry's details decide it."""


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


def main(script: str, output: str, task: str = "mesh", seconds: str = "0") -> None:
    """Write the mesh to OUTPUT.msh, and a failure or a notice to OUTPUT.error or .notice."""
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
    gmsh.initialize(readConfigFiles=False)
    option.setNumber("General.Verbosity", 1)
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
        if not len(model.mesh.getElementTypes(dim)):
            model.mesh.generate(dim)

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
