"""Runs as the report sees them: a solver, and the point at which it ran.

Only runs at the same point are ever compared. The name of the sweep that made a run plays no part.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from stokes_gen._results.load import parse_config
from stokes_gen._results.record import RunRecord
from stokes_gen._study.report import conditions
from stokes_gen._study.report.arguments import CODE, Argument, arguments_of, typed

_METHODS = {
    "schur": "Method 1",
    "coupled": "Method 2",
    "coupled_incomplete": "Method 2 incomplete",
    "projection": "pressure correction",
}
_OPERATORS = {"pressure_consistent": "consistent mass", "pressure_lumped": "lumped mass"}
_SCHUR = re.compile(r"C\d*(_lambda|_delta|)_(th|2vc)")
_VELOCITY = re.compile(r"A(\d)_(th|2vc)")
_WITHOUT_CONVENTIONS = ("fast", "direct", "petsc")

_MESH_KEYS = ("mesh.size", "mesh.refine", "mesh.tags")
"""These tell two meshes apart that have as many cells, or whose runs ended before counting them."""


@dataclass(frozen=True, order=True)
class Solver:
    """What a series of runs has in common.

    Attributes:
        pc: Without the λ in its name, as "C_lambda_2vc"; for a pressure problem, "th" or "2vc".
        variant: How it departs from the published method of that name.
        reading: Of Method 2: "amg" applies Ã⁻¹ as multigrid, and "cg" as the paper's text does.
        laplacian: How C^Δ treats the constant pressures.
        arguments: What else sets it apart from the plain solver of that name.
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
    arguments: tuple[Argument, ...] = ()

    @property
    def is_own(self) -> bool:
        """Whether it is a user's, or one of ours that a user has changed."""
        shipped = not self.pc or self.pc in ("th", "2vc") or _SCHUR.fullmatch(self.pc)
        shipped = shipped and (not self.velocity_pc or _VELOCITY.fullmatch(self.velocity_pc))
        return not shipped or bool(self.arguments or self.variant) or self.method == "petsc"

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
            *(argument.word for argument in self.arguments),
            f"variant ({self.variant})" if self.variant else "",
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
        marks: What tells it from another run of its solver at its point, which is no repeat.
        name: The user's label or the solver's words, with all that makes them unique.
        implied: The conditions that its label leaves to a caption.
        repeats: After ``distinct``, the runs that it stands for, itself among them.
        baseline: After ``with_baselines``, the run that it is measured against.
    """

    folder: str
    record: RunRecord
    solver: Solver
    point: Point
    departures: frozenset[str]
    config: Mapping[str, Any] = field(default_factory=dict, compare=False, repr=False)
    marks: tuple[str, ...] = ()
    name: tuple[str, ...] = ()
    implied: frozenset[str] = frozenset()
    repeats: Sequence["Run"] = field(default=(), compare=False, repr=False)
    baseline: "Run | None" = field(default=None, compare=False, repr=False)

    @property
    def like_the_paper(self) -> bool:
        """Return whether the paper's figures belong beside it. Coarse meshes need longer waves."""
        return self.departures <= {"wave_number"}

    @property
    def conditions(self) -> list[str]:
        """Return what tells this run from the paper's, other than its size and μ."""
        gamg = ["GAMG"] if self.point.amg == "gamg" else []
        words = (*self.point.setting, *gamg, *self.point.conventions)
        return [word for word in words if word not in self.implied]

    @property
    def label(self) -> str:
        return ", ".join([*self.name, *self.conditions])

    @property
    def place(self) -> Point:
        """Return its point without what only a published method has. Costs compare at one place."""
        return replace(self.point, amg="", conventions=())

    @property
    def rate(self) -> float:
        """Return the throughput in kdof/s/core; NaN unless it converged."""
        return self.record.throughput / 1000

    @property
    def seconds(self) -> list[float]:
        """Return the time of each solve that converged, over all its repeats."""
        records = (run.record for run in self.repeats or [self] if run.record.converged)
        return [each for r in records for each in r.repeat_seconds or [r.solve_seconds] if each]

    def argument(self, name: str) -> Argument | None:
        """Return one of its solver's arguments, even if that has the plain solver's value."""
        for argument in self.solver.arguments:
            if argument.name == name:
                return argument
        group = name.partition(".")[0]
        used = group in ("pc", "velocity_pc") and getattr(self.record, group)
        value = conditions.look_up(self.config, name) if used else None
        return None if value is None else Argument.of(name, value)


def classify(records: Mapping[Path, RunRecord], root: Path) -> list[Run]:
    """Give each record below ``root`` its solver, its point and its name."""
    several = len({record.machine.get("cpu") for record in records.values()} - {None}) > 1
    configs = {folder: parse_config(record.config) for folder, record in records.items()}
    files = defaultdict(set)
    for folder, record in records.items():
        files[record.mesh].add(str(conditions.look_up(configs[folder], "mesh.file")))
    runs = []
    for folder, record in records.items():
        config = configs[folder]
        keys = {} if record.problem == "flow" else config
        solver = _solver(record, keys)
        departures = conditions.departures(record, keys, by_path=len(files[record.mesh]) > 1)
        cpu = [record.machine.get("cpu", "unknown processor")] if several else []
        plain = record.method in _WITHOUT_CONVENTIONS
        multigrid = ("", ()) if plain else (record.amg, conditions.conventions(record, keys))
        size = record.cells or 0, record.ranks
        point = Point(
            (*departures.values(), *cpu), solver.element, *multigrid, *size, record.mu or 0.0
        )
        name = str(folder.relative_to(root))
        runs.append(Run(name, record, solver, point, frozenset(departures), config))
    return _named(_marked(runs))


def distinct(runs: Iterable[Run]) -> list[Run]:
    """Keep one of each run's repeats, the fastest that converged, and sort them."""
    repeats = grouped(runs, lambda run: (run.solver, run.name, run.point))
    return [replace(min(repeats[key], key=_merit), repeats=repeats[key]) for key in sorted(repeats)]


def together(runs: Sequence[Run]) -> tuple[list[Run], str]:
    """Return runs whose labels leave out what they all share, and a sentence that says it once."""
    published = [run for run in runs if run.point.amg]
    shared = [
        *_common([run.point.setting for run in runs]),
        *_common([run.conditions[len(run.point.setting) :] for run in published]),
    ]
    mixed = len({run.solver.problem for run in runs}) > 1

    def name(run: Run) -> tuple[str, ...]:
        unnamed = run.solver.problem.startswith("velocity")
        return (run.solver.problem, *run.name) if mixed and unnamed else run.name

    note = f" Our runs: {', '.join(shared)}." if shared else ""
    return [replace(run, name=name(run), implied=frozenset(shared)) for run in runs], note


def grouped[K: Hashable](runs: Iterable[Run], key: Callable[[Run], K]) -> dict[K, list[Run]]:
    groups = defaultdict(list)
    for run in runs:
        groups[key(run)].append(run)
    return dict(groups)


def show_mu(mu: float | None) -> str:
    """Return "μ = 1" or "μ = 1e-4", as it is typed on the command line."""
    return f"μ = {typed(mu)}" if mu else "μ unknown"


def _common(lists: Sequence[Sequence[str]]) -> list[str]:
    return [word for word in lists[0] if all(word in each for each in lists)] if lists else []


def _merit(run: Run) -> tuple[bool, float]:
    record = run.record
    if record.converged:
        return False, record.solve_seconds or float("inf")
    return True, -(record.iterations or 0)


def _solver(record: RunRecord, config: Mapping[str, Any]) -> Solver:
    pc = record.pc or ""
    if match := _SCHUR.fullmatch(pc):
        pc = match[2] if record.problem in _OPERATORS else f"C{match[1]}_{match[2]}"
    # Earlier releases marked the reading "cg" as a variant.
    notices = (n for n in record.notices if "velocity_solve=cg" not in n)
    variants = (n.removeprefix("variant:") for n in notices if n.startswith("variant:"))
    method_2 = record.method in ("coupled", "coupled_incomplete")
    arguments = arguments_of(record, config)
    return Solver(
        problem=record.problem,
        element=record.element or "P2P1",
        method=record.method or "",
        pc=pc,
        velocity_pc=record.velocity_pc or "",
        lam=record.lam or 0.0,
        variant="" if arguments else "; ".join(map(str.strip, variants)),
        reading="cg" if method_2 and config.get("velocity_solve") == "cg" else "amg",
        laplacian=str((record.pc and config.get("laplacian")) or "projected"),
        arguments=arguments,
    )


def _marked(runs: list[Run]) -> list[Run]:
    """Mark the runs that share a solver and a point, and yet are different."""
    marks: dict[str, list[str]] = defaultdict(list)
    changed = set()
    solves = (run for run in runs if run.solver.problem != "flow")
    for (solver, point), group in grouped(solves, lambda run: (run.solver, run.point)).items():
        for key in _MESH_KEYS + ("nodes",) * (point.element == "P3P2"):
            values = {run.folder: conditions.look_up(run.config, key) for run in group}
            words = {k: Argument.of(key, x).word for k, x in values.items() if x is not None}
            for folder, word in words.items() if len(set(words.values())) > 1 else ():
                marks[folder].append(word)
        # Most edits of stokes-gen leave a solver as it was. One that moves a count does not.
        done = [run.record for run in group if run.record.converged and run.folder not in marks]
        if min(len({r.iterations for r in done}), len({_source(r) for r in done})) > 1:
            changed.add(solver)
    for run in runs:
        marks[run.folder] += [f"source {_source(run.record)}"] * (run.solver in changed)
    return [replace(run, marks=tuple(marks[run.folder])) for run in runs]


def _source(record: RunRecord) -> str:
    return record.versions.get("source", "unknown")


def _named(runs: list[Run]) -> list[Run]:
    """Name each run, adding to a name that several solvers share the words in which they differ."""

    def short(run: Run) -> tuple[str, ...]:
        if run.record.label:
            return (run.record.label,)
        arguments = tuple(each for each in run.solver.arguments if each.name != CODE)
        return tuple(replace(run.solver, arguments=arguments).words)

    names = {}
    for group in grouped(runs, lambda run: ", ".join(short(run))).values():
        words = {run.solver: run.solver.words for run in group}
        common = _common(list(words.values()))
        for run in group:
            more = (word for word in words[run.solver] if word not in common)
            names[run.folder] = tuple(dict.fromkeys([*short(run), *more, *run.marks]))
    return [replace(run, name=names[run.folder]) for run in runs]
