"""The problems on which this code is compared with a release. Both solve this checkout's files."""

import shutil
import subprocess
import sys
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import yaml

ROOT = Path(__file__).resolve().parents[2]
_EXAMPLES, _VESSEL = ROOT / "conf/examples", ROOT / "docs/vessel"

_TIME_TOLERANCE = 1e-6
"""The default of ``time.tolerance``."""

_WARM_UP_END = 0.06
"""A flow in time has compiled its code by this time."""

_BOX = """
import gmsh, sys
file, dim, size = sys.argv[1], int(sys.argv[2]), float(sys.argv[3])
gmsh.initialize(readConfigFiles=False)
gmsh.option.setNumber("General.Verbosity", 1)
for name in ("Mesh.MeshSizeMin", "Mesh.MeshSizeMax"):
    gmsh.option.setNumber(name, size)
shapes = gmsh.model.occ
shapes.addRectangle(0, 0, 0, 1, 1) if dim == 2 else shapes.addBox(0, 0, 0, 1, 1, 1)
shapes.synchronize()
gmsh.model.mesh.generate(dim)
gmsh.write(file)
"""


@dataclass(frozen=True)
class Entry:
    """One problem.

    Attributes:
        words: The arguments of the command line, or of ``release_solve.py`` if ``scripted``.
        case: The case file of a flow.
        scripted: Whether the problem needs ``StokesSolver``, because no command states it.
        box: The file, the dimension and the cell size of a unit square or cube to solve on.
    """

    words: tuple[str, ...] = ()
    case: Path | None = None
    scripted: bool = False
    box: tuple[Path, int, float] | None = None

    def _key(self, name: str) -> Any:
        source = _VESSEL / "vessel.yaml" if self._is_vessel else self.case
        return yaml.safe_load(source.read_text(encoding="utf-8")).get(name) if source else None

    @property
    def _is_vessel(self) -> bool:
        return self.case is not None and self.case.name == "vessel.yaml"

    @property
    def rho(self) -> float:
        """The density in the case file."""
        return float(self._key("rho") or 1)

    @property
    def time_tolerance(self) -> float | None:
        """That of the case file's automatic step; None for a steady flow or a fixed step."""
        time = self._key("time")
        if not isinstance(time, dict) or time.get("step", "auto") != "auto":
            return None
        return float(time.get("tolerance", _TIME_TOLERANCE))

    def is_newer_than(self, release: Path) -> bool:
        """Return whether this is an example that a release does not have."""
        if self.case is None or self.case.parent != _EXAMPLES:
            return False
        return not (release / self.case.relative_to(ROOT)).exists()

    def warm_up(self) -> "Entry":
        """Return a run that fills the caches of compiled code and of meshes for this one."""
        end = f"time.end={_WARM_UP_END}"
        words = tuple(end if word.startswith("time.end=") else word for word in self.words)
        # A finer mesh needs the same code, and only the unrefined one is cached.
        words = tuple("mesh.refine=1" if "mesh.refine=" in word else word for word in words)
        if self._is_vessel:
            words += end, "averages.start=0"
        return replace(self, words=tuple(dict.fromkeys(words)))

    def prepare(self) -> None:
        """Write the inputs that are not stored: the artery's surface and inflow, or a box."""
        if self.box and not self.box[0].exists():
            subprocess.run([sys.executable, "-c", _BOX, *map(str, self.box)], check=True)
        if self.case and self._is_vessel and not self.case.exists():
            script = _VESSEL / "make_vessel.py"
            subprocess.run([sys.executable, script], cwd=self.case.parent, check=True)
            shutil.copy(_VESSEL / "vessel.yaml", self.case)


def example(name: str, *words: str) -> Entry:
    """Return a shipped example."""
    return Entry(words, _EXAMPLES / f"{name}.yaml")


def _artery(scratch: Path, end: float) -> Entry:
    return Entry((f"time.end={end}", "averages.start=0"), scratch / "vessel.yaml")


def examples(scratch: Path) -> dict[str, Entry]:
    """Return every example as it is, and the first quarter of the artery's first heartbeat."""
    files = sorted(_EXAMPLES.glob("*.yaml"))
    return {file.stem: Entry(case=file) for file in files} | {"artery": _artery(scratch, 0.2)}


def timed(scratch: Path) -> dict[str, Entry]:
    """Return our side of the other benchmarks, and flows with heat, a law and circuits."""

    def shedding(end: float, *words: str) -> Entry:
        push = 'initial=[0, "exp(-((x - 0.33)^2 + (y - 0.2)^2)/0.005)"]'
        return example("cylinder_2d2", push, f"time.end={end}", *words)

    explicit = ("time.step=5e-4", "time.convection=explicit")
    return {
        "square": Entry(),
        "square_inertial": Entry(("mu=1e-4",)),
        "million": Entry(("mesh.refine=3", "mu=1e-2")),
        "cubic": Entry(("element=P3P2", "mesh.refine=1")),
        "cube": Entry(("mesh=cube", "mesh.size=0.05")),
        "layer": Entry(("layer",), scripted=True),
        "viscosity_square": Entry(("core",), scripted=True),
        "viscosity_cube": Entry(("slope",), scripted=True),
        "cavity": example("cavity"),
        "cavity_5000": example("cavity", "mu=2e-4", "mesh.refine=1"),
        "cubic_cavity": Entry(case=ROOT / "scripts/validation/cases/cube.yaml"),
        "cylinder_2d1": example("cylinder_2d1"),
        "cylinder_3d1z": example("cylinder_3d1z"),
        "pipe": example("pipe"),
        "auto": shedding(0.3, "time.max_step=0.08"),
        "order4": shedding(0.3, "time.step=5e-3", "time.order=4"),
        "implicit": shedding(0.2, "time.step=2e-3", "time.convection=implicit"),
        "explicit": shedding(0.15, *explicit),
        "projection": shedding(0.15, *explicit, "method=projection"),
        "heated_cavity": example("heated_cavity"),
        "blankenbach": example("blankenbach"),
        "power_law": example("power_law"),
        "artery": _artery(scratch, 0.1),
    }
