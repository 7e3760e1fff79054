"""Write and run a case of OpenFOAM."""

import os
import re
import subprocess
from collections.abc import Mapping
from pathlib import Path

_CLASSES = {"U": "volVectorField"} | dict.fromkeys(("p", "nut", "nuTilda"), "volScalarField")
_CLASSES |= {"points": "vectorField", "faces": "faceList", "boundary": "polyBoundaryMesh"}
_CLASSES |= dict.fromkeys(("owner", "neighbour"), "labelList")
_FLUID = {
    "constant/transportProperties": "transportModel Newtonian; nu 1e-3;",
    "constant/turbulenceProperties": "simulationType laminar;",
}


def solve(
    prefix: Path, solver: str, case: Path, files: Mapping[str, str], **words: object
) -> list[float]:
    """Mesh and solve, by default with a viscosity of 0.001; return the seconds after each step.

    Args:
        prefix: The conda environment that has OpenFOAM.
        files: The texts by their paths in ``case``, with ``words`` to be replaced.
    """
    for name, text in {**_FLUID, **files}.items():
        file = case / name
        file.parent.mkdir(parents=True, exist_ok=True)
        kind = _CLASSES.get(file.name, "dictionary")
        header = f"FoamFile {{version 2.0; format ascii; class {kind}; object {file.name};}}"
        for word, value in words.items():
            text = text.replace(word, str(value))
        file.write_text(f"{header}\n{text}\n")
    path = os.pathsep.join([str(prefix / "bin"), os.defpath])
    environment = {"PATH": path, "WM_PROJECT_DIR": str(prefix), "HOME": str(case)}
    for program in (*["blockMesh"] * ("system/blockMeshDict" in files), solver):
        command = [prefix / "bin" / program]
        log = subprocess.check_output(command, cwd=case, env=environment, text=True)
    return [float(each) for each in re.findall(r"ExecutionTime = ([\d.]+) s", log)]
