"""A case while it is drawn: its keys so far, its random numbers, and what must hold in it."""

import math
import random
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from generator.frame import Frame, Unit
from generator.meshes import Duct


class Dice(random.Random):
    """Random numbers, with the kinds that features need."""

    def chance(self, probability: float) -> bool:
        """Return True so often."""
        return self.random() < probability

    def pick[T](self, weights: Mapping[T, float]) -> T:
        """Return a key, in proportion to its weight."""
        return self.choices(list(weights), list(weights.values()))[0]

    def between(self, low: float, high: float) -> float:
        """Return a number of two digits, whose logarithm is uniform."""
        return float(f"{math.exp(self.uniform(math.log(low), math.log(high))):.2g}")


@dataclass
class Draft:
    """What the features share. All numbers but those in ``case`` and ``files`` are plain.

    Attributes:
        gravity: Its acceleration, towards the floor.
        case: The keys of the case file.
        files: The text of the files beside it.
        drive: What moves the fluid.
        end: The time at which the run ends, or None if it is steady.
        signal: The formula of time by which the drive is multiplied.
        ambient: The formula of the pressure in still fluid.
        level: Its size.
        bounds: The least and the greatest value that each scalar may take.
        accuracy: By what share two runs of it may differ.
    """

    dim: int
    reynolds: float
    gravity: float
    frame: Frame
    duct: Duct = field(init=False)
    case: dict[str, Any] = field(default_factory=dict)
    files: dict[str, str] = field(default_factory=dict)
    drive: str = ""
    end: float | None = None
    signal: str = "1"
    ambient: str = "0"
    level: float = 0.0
    bounds: dict[str, tuple[float, float]] = field(default_factory=dict)
    accuracy: float = 1e-5

    @property
    def revolved(self) -> bool:
        """Whether the mesh is a half plane."""
        return self.case.get("geometry") == "axisymmetric"

    @property
    def on_axis(self) -> bool:
        """Whether the duct's floor is the axis, and so no boundary."""
        return self.revolved and not self.frame.floor

    @property
    def wall(self) -> str:
        """The name of one that runs along the duct."""
        return "lid" if self.on_axis else "floor"

    @property
    def body(self) -> str:
        """The name of the obstacle, or else of that wall."""
        return self.duct.obstacle or self.wall

    @property
    def is_sector(self) -> bool:
        """Whether the duct's ends are periodic, and rotations of each other."""
        return self.drive == "periodic" and self.duct.shape == "bend"

    @property
    def space_dim(self) -> int:
        """The power of a length in a volume."""
        return self.dim + self.revolved

    @property
    def section(self) -> float:
        """The inlet's area."""
        return math.pi * (1 + 2 * self.frame.floor) if self.revolved else 1.0

    @property
    def flow_rate(self) -> Unit:
        """The unit of one."""
        return Unit(self.space_dim - 1, 1)

    def has(self, *kinds: str) -> list[str]:
        """Return the boundaries with any of some kinds of condition."""
        conditions = self.case["boundaries"].items()
        return [n for n, c in conditions if (c if isinstance(c, str) else next(iter(c))) in kinds]


type Feature = Callable[[Draft, Dice], None]
"""Adds something to a draft, or leaves it alone. It must draw the same numbers in every frame."""
