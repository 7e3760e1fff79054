"""What a case file says, checked and typed. Nothing here needs a mesh or DOLFINx."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from stokes_gen._flow.case.fields import Field
from stokes_gen._flow.case.formula import Formula


@dataclass(frozen=True)
class MeshSource:
    """The mesh's file, a second one with its facet tags, and the cells to keep (None: all)."""

    file: Path
    tags: Path | None = None
    refine: int = 0
    regions: tuple[str, ...] | None = None


@dataclass(frozen=True)
class Time:
    """The interval from 0 to ``end``. A ``step`` of None is automatic.

    The others are None where the defaults hold.
    """

    end: float
    step: float | None = None
    cfl: float | None = None
    max_step: float | None = None
    tolerance: float | None = None
    order: int | None = None
    convection: str | None = None


@dataclass(frozen=True)
class Output:
    """Simulated time between fields (None: only the last), and wall time between checkpoints."""

    interval: float | None = None
    checkpoint_seconds: float = 60.0


@dataclass(frozen=True)
class Condition:
    """A keyword of ``boundaries.KINDS`` and its value. ``outflow`` is a pressure without one."""

    kind: str
    value: Field | None = None


@dataclass(frozen=True)
class Case:
    """A flow problem.

    Attributes:
        source: The file's name, or "case" for a mapping; messages start with it.
        mesh: None if a Python caller brings the mesh.
        time: None for a steady flow.
        boundaries: The conditions in the file's order, by name or number as text, or "default".
        where: Further boundaries, each chosen by a condition on the position.
        forces: The boundaries whose force is recorded, spelt as in the file.
        solver: Those of method, element, rtol and max_iterations that the case sets.
        notices: Whatever the reader had to assume or ignore.
        text: The case as YAML, with the overrides in it; empty for a mapping.
        streamline: Whether the equations get the streamline and grad-div terms.
    """

    source: str
    mesh: MeshSource | None
    equations: Literal["navier_stokes", "stokes"]
    mu: float
    rho: float
    time: Time | None
    boundaries: Mapping[str, Condition]
    initial: Field | None = None
    force: Field | None = None
    where: Mapping[str, Formula | Callable[..., Any]] = field(default_factory=dict)
    forces: tuple[str, ...] = ()
    probes: Mapping[str, tuple[float, ...]] = field(default_factory=dict)
    output: Output = Output()
    solver: Mapping[str, str | float | int] = field(default_factory=dict)
    notices: tuple[str, ...] = ()
    text: str = ""
    streamline: bool = False
