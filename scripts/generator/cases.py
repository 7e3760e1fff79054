"""From a seed to a case, in each of the ways in which it is run."""

from collections.abc import Collection
from pathlib import Path

import numpy as np
import yaml
from scipy.spatial.transform import Rotation

from generator import answers, flows, materials, revolution, turbulence, turning
from generator.draft import Dice, Draft, Feature
from generator.frame import Frame

FEATURES: list[Feature] = [
    *(flows.fluid, revolution.geometry, flows.mesh, flows.steps, flows.signal, flows.walls),
    *(flows.weight, flows.drive, flows.outlets, flows.start, revolution.swirl),
    *(materials.heat, materials.dye, materials.reaction, materials.backflow, materials.contact),
    *(materials.capacity, materials.solids, materials.viscosity, materials.porous),
    *(turning.sector, turning.frame, flows.measurements, flows.solver),
    *(answers.layers, answers.quantities, answers.stability, answers.sensitivities),
    *(revolution.wavenumbers, turbulence.model, answers.view),
]
"""Each sees what those before it have drawn. It has dice of its own, so it changes no other's."""

_FLUIDS = {"water": (998.0, 1e-3), "air": (1.2, 1.8e-5), "glycerol": (1260.0, 1.4)}
"""The density and the viscosity, in SI units."""


def draw(seed: int, changes: Collection[str] = ()) -> Draft:
    """Return a seed's case in SI units, or with "direct", "units", "rotation" or "refinement"."""
    dice = Dice(seed)
    dim, reynolds = dice.pick({2: 3, 3: 1}), dice.pick({0: 1, 1: 3})
    number = dice.between(5, 200 if dim == 2 else 60) if reynolds else dice.between(0.01, 5)
    (rho, mu), length = _FLUIDS[dice.choice(list(_FLUIDS))], dice.between(1e-4, 0.1)
    speed = number * mu / (rho * length)
    gravity = 9.81 * length / speed**2 * dice.chance(0.5)
    scales, levels = (length, speed, rho), dice.choice([(0.0, 1.0), (293.0, 20.0), (0.0, 1e-6)])
    others = (dice.between(1e-3, 1e3), dice.between(1e-3, 1e3), dice.between(1e-3, 1e3))
    turn = np.multiply([dice.uniform(-1, 1) for _ in range(3)], [dim == 3, dim == 3, 3])
    if "units" in changes:
        # Automatic steps lie on a ladder of powers, which only such a unit of time keeps.
        octaves = round(np.log2(others[0] / others[1] * speed / length))
        scales = others[0], others[0] * speed / length / 2.0**octaves, others[2]
        levels = 0.0, 50.0
    rotation = Rotation.from_rotvec(turn * ("rotation" in changes)).as_matrix()[:dim, :dim]
    draft = Draft(dim, number, gravity, Frame(scales, *levels, rotation))
    for feature in FEATURES:
        feature(draft, Dice(f"{seed} {feature.__name__}"))
    if "rotation" in changes and "layers" in draft.case["mesh"]:
        # Vertices are numbered by their coordinates, so turned layers would get other diagonals.
        return draw(seed, set(changes) - {"rotation"})
    if "direct" in changes:
        draft.case["method"] = "direct"
    if "refinement" in changes:
        draft.case["mesh"]["refine"] = draft.case["mesh"].get("refine", 0) + 1
    return draft


def write(draft: Draft, folder: Path) -> Path:
    """Write a case with its files, and return the case file."""
    folder.mkdir(parents=True, exist_ok=True)
    text = yaml.safe_dump(draft.case, sort_keys=False, default_flow_style=None, width=100)
    for name, content in (draft.files | {"case.yaml": text}).items():
        (folder / name).write_text(content)
    return folder / "case.yaml"
