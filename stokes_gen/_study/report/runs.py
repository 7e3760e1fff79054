"""Runs as the report sees them: a solver, and the point at which it ran.

Only runs at the same point are ever compared. The name of the sweep that made a run plays no part.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import yaml

from stokes_gen._results.record import RunRecord

_METHODS = {
    "schur": "Method 1",
    "coupled": "Method 2",
    "coupled_incomplete": "Method 2 incomplete",
    "projection": "pressure correction",
}
_OPERATORS = {"pressure_consistent": "consistent mass", "pressure_lumped": "lumped mass"}
_SCHUR = re.compile(r"C\d*(_lambda|_delta|)_(th|2vc)")
_VELOCITY = re.compile(r"A(\d)_(th|2vc)")

_PUBLISHED_RTOL = 1e-10
"""A run with another tolerance cannot be compared with the paper's."""


@dataclass(frozen=True, order=True)
class Solver:
    """What a series of runs has in common.

    Attributes:
        pc: Without the λ in its name, as "C_lambda_2vc"; for a pressure problem, "th" or "2vc".
        variant: How it departs from the published method of that name.
        reading: Of Method 2: "amg" applies Ã⁻¹ as multigrid, and "cg" as the paper's text does.
        laplacian: How C^Δ treats the constant pressures.
    """

    problem: str = "manufactured"
    element: str = "P2P1"
    method: str = ""
    pc: str = ""
    velocity_pc: str = ""
    lam: float = 0.0
    variant: str = ""
    reading: str = "amg"
    laplacian: str = "projected"

    @property
    def words(self) -> list[str]:
        """Return the parts of its name, in the paper's notation."""
        pc, velocity_pc = self.pc, self.velocity_pc
        if match := _SCHUR.fullmatch(pc):
            pc = {"": "C", "_lambda": "C^Λ", "_delta": "C^Δ"}[match[1]] + f" {match[2]}"
        if velocity_pc == "A3_2vc" and self.method in ("schur", "projection"):
            velocity_pc = ""  # part of their definition
        elif match := _VELOCITY.fullmatch(velocity_pc):
            velocity_pc = f"Ã{match[1]} {match[2]}"
        element = self.element if self.element != "P2P1" else ""
        if self.problem.startswith(("velocity", "pressure")):
            element = self.element[:2] if self.problem.startswith("velocity") else self.element[2:]
        usual_lam = 1 if self.problem.startswith("velocity") else 0
        words = [
            _OPERATORS.get(self.problem, _METHODS.get(self.method, self.method)),
            element,
            *(re.sub(r"\b2vc$", "2Vc", name) for name in (pc, velocity_pc)),
            f"λ = {self.lam:g}" if self.lam != usual_lam else "",
            "inner CG" if self.reading == "cg" else "",
            self.laplacian if self.laplacian != "projected" else "",
            self.variant and f"variant ({self.variant})",
        ]
        return [word for word in words if word]


METHOD_1 = Solver(method="schur", pc="C_lambda_2vc", velocity_pc="A3_2vc")
METHOD_2 = [replace(METHOD_1, method="coupled", velocity_pc=name) for name in ("A2_2vc", "A3_2vc")]
PROJECTION = Solver(method="projection", velocity_pc="A3_2vc")


@dataclass(frozen=True, order=True)
class Point:
    """The conditions of a run.

    Attributes:
        setting: How its problem departs from the paper's, and its processor if there are several.
        amg: The multigrid of a published method; empty for the others.
        conventions: How a published method's matrices depart from those of the experiments.
    """

    setting: tuple[str, ...]
    element: str
    amg: str
    conventions: tuple[str, ...]
    cells: int
    ranks: int
    mu: float


@dataclass(frozen=True)
class Run:
    """A record with its place in the report.

    Attributes:
        folder: Its folder, relative to the report's root.
        departures: The keys in which its problem is not the paper's, the mesh's size aside.
    """

    folder: str
    record: RunRecord
    solver: Solver
    point: Point
    departures: frozenset[str]

    @property
    def like_the_paper(self) -> bool:
        """Return whether the paper's figures belong beside it. Coarse meshes need longer waves."""
        return self.departures <= {"wave_number", "petsc"}

    @property
    def conditions(self) -> list[str]:
        """Return what tells this run from the paper's, other than its size and μ."""
        gamg = ["GAMG"] if self.point.amg == "gamg" else []
        return [*self.point.setting, *gamg, *self.point.conventions]

    @property
    def label(self) -> str:
        return ", ".join([*self.solver.words, *self.conditions])

    @property
    def rate(self) -> float:
        """Return the throughput in kdof/s/core; NaN unless it converged."""
        return self.record.throughput / 1000


def classify(records: Mapping[Path, RunRecord], root: Path) -> list[Run]:
    """Give each record below ``root`` its solver and its point."""
    several = len({record.machine.get("cpu") for record in records.values()} - {None}) > 1
    runs = []
    for folder, record in records.items():
        solver, departures = _solver(record), _departures(record)
        cpu = [record.machine.get("cpu", "unknown processor")] if several else []
        own = record.method in ("fast", "direct")
        multigrid = ("", ()) if own else (record.amg, _conventions(record))
        size = record.cells or 0, record.ranks
        point = Point(
            (*departures.values(), *cpu), solver.element, *multigrid, *size, record.mu or 0.0
        )
        name = str(folder.relative_to(root))
        runs.append(Run(name, record, solver, point, frozenset(departures)))
    return runs


def distinct(runs: Iterable[Run]) -> list[Run]:
    """Keep one run of each solver at each point, the fastest that converged, and sort them."""
    repeats = grouped(runs, lambda run: (run.solver, run.point))
    return [min(repeats[key], key=_merit) for key in sorted(repeats)]


def grouped[K: Hashable](runs: Iterable[Run], key: Callable[[Run], K]) -> dict[K, list[Run]]:
    groups = defaultdict(list)
    for run in runs:
        groups[key(run)].append(run)
    return dict(groups)


def show_mu(mu: float | None) -> str:
    """Return "μ = 1" or "μ = 1e-4", as it is typed on the command line."""
    if not mu:
        return "μ unknown"
    return "μ = " + (f"{mu:g}" if mu >= 0.1 else re.sub(r"\.?0*e-0?", "e-", f"{mu:.5e}"))


def _merit(run: Run) -> tuple[bool, float]:
    record = run.record
    if record.converged:
        return False, record.solve_seconds or float("inf")
    return True, -(record.iterations or 0)


def _solver(record: RunRecord) -> Solver:
    pc = record.pc or ""
    if match := _SCHUR.fullmatch(pc):
        pc = match[2] if record.problem in _OPERATORS else f"C{match[1]}_{match[2]}"
    config = {} if record.problem == "flow" else parse_config(record.config)
    # Earlier releases marked the reading "cg" as a variant.
    notices = (n for n in record.notices if "velocity_solve=cg" not in n)
    variants = (n.removeprefix("variant:") for n in notices if n.startswith("variant:"))
    method_2 = record.method in ("coupled", "coupled_incomplete")
    return Solver(
        problem=record.problem,
        element=record.element or "P2P1",
        method=record.method or "",
        pc=pc,
        velocity_pc=record.velocity_pc or "",
        lam=record.lam or 0.0,
        variant="; ".join(map(str.strip, variants)),
        reading="cg" if method_2 and config.get("velocity_solve") == "cg" else "amg",
        laplacian=str((record.pc and config.get("laplacian")) or "projected"),
    )


def _departures(record: RunRecord) -> dict[str, str]:
    """Describe each setting that is not the paper's, by its key."""
    words = {} if record.mesh in ("square", None) else {"mesh": str(record.mesh)}
    if record.problem == "flow":
        return words
    if record.rtol not in (_PUBLISHED_RTOL, None):
        words["rtol"] = f"rtol = {record.rtol:g}"
    config = parse_config(record.config)
    for key, name in (("tau", "τ"), ("wave_number", "wave number"), ("petsc", "petsc")):
        if isinstance(value := config.get(key), int | float):
            words[key] = f"{name} = {value:.4g}"
        elif isinstance(value, str) and value:
            words[key] = f"{name} = {value}"
    return words


def _conventions(record: RunRecord) -> tuple[str, ...]:
    if record.problem == "flow" or not (config := parse_config(record.config)):
        return ()
    differences = {
        "boundary eliminated": config.get("boundary_rows") != "identity",
        "componentwise": config.get("coarsening") != "scalar",
        "GLL nodes": record.element == "P3P2" and config.get("nodes") != "equispaced",
    }
    return tuple(words for words, differs in differences.items() if differs)


def parse_config(config: str) -> dict[str, Any]:
    """Return a record's configuration; nothing if it cannot be read."""
    try:
        parsed = yaml.load(config, getattr(yaml, "CSafeLoader", yaml.SafeLoader))
    except (yaml.YAMLError, ValueError):
        return {}
    return parsed if isinstance(parsed, dict) else {}
