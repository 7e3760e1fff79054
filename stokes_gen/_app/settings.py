"""A job's configuration as typed, checked settings. Nothing here needs DOLFINx."""

import math
import os
import re
import shlex
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

from stokes_gen._app.job import Job
from stokes_gen._common.errors import InputError
from stokes_gen._flow import combinations
from stokes_gen._flow.case import Case, document, read_case
from stokes_gen._flow.case.formula import Formula
from stokes_gen._flow.case.model import Layers
from stokes_gen._flow.case.schema import SOLVER_KEYS, read_layers
from stokes_gen._flow.case.values import Entry
from stokes_gen._flow.keys import CASE_KEYS
from stokes_gen._solver.catalogue import METHODS, MULTIGRID
from stokes_gen._solver.published import conventions

CASE_COPY = "resolved_case.yaml"
"""A flow's case as it ran, kept in its folder so that ``restart=`` needs nothing else."""

# The options that each component problem takes.
_COMPONENTS = {
    "velocity": ("velocity_pc", "lam", *MULTIGRID),
    "velocity_nonsolenoidal": ("velocity_pc", "lam", *MULTIGRID),
    "pressure_consistent": ("pc", *MULTIGRID),
    "pressure_lumped": ("pc", *MULTIGRID),
}
_OPTIONS = ("pc", "velocity_pc", "lam", "amg", *conventions.CHOICES)
_KEYS = (
    *("problem", "mu", "tau", "wave_number", "mesh", "case", "restart", *SOLVER_KEYS, *_OPTIONS),
    *("petsc", "ranks", "repeats", "time_limit", "memory_limit", "dry_run", "folder", "output"),
    *("nodes", "scale", "budget", "label", "exact"),
)
_SWITCHES = ("output.fields", "output.picture")
_ALGORITHMS = ("frontal", "delaunay", "meshadapt")
_SHAPES = {"square": (1 / 40, 2), "cube": (1 / 16, 0)}

_SECONDS = {"s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}
_SPAN = r"(\d+(?:\.\d+)?) ?(s|min|m|h|d) ?"

_LEAST_SIZE = 1e-9
"""A smaller cell of a built-in shape is a mistake: no machine holds such a mesh."""


@dataclass(frozen=True)
class MeshSettings:
    """A built-in shape with its cell size, or else a file with the regions to keep."""

    refine: int
    shape: str | None = None
    size: float | None = None
    file: Path | None = None
    tags: Path | None = None
    regions: tuple[str | int, ...] | None = None
    scale: float | None = None
    algorithm: str | None = None
    layers: Layers | Literal["auto"] | None = None

    @property
    def name(self) -> str:
        if self.file:
            return self.file.name
        return f"{self.shape} ({self.algorithm})" if self.algorithm else str(self.shape)


@dataclass(frozen=True)
class Exact:
    """A user's own exact solution."""

    velocity: tuple[Formula, ...]
    pressure: Formula


@dataclass(frozen=True, kw_only=True)
class Settings:
    """What one job does. ``conf/config.yaml`` explains the keys.

    Attributes:
        problem: "flow" if there is a case.
        method: None for a component problem.
        tau: None for the default, which depends on the mesh.
        exact: None for the built-in solution.
        rtol: None if a flow is to choose its own.
        options: The options, such as pc and lam, that the method or problem takes.
        memory_limit: In bytes; None for what is free.
        budget: The seconds that the whole sweep may take; None to run all its jobs.
        notices: About the keys that were set in vain.
    """

    problem: str
    method: str | None
    element: str
    nodes: str
    mesh: MeshSettings
    mu: float
    tau: float | None
    wave_number: float | None
    exact: Exact | None
    label: str | None
    case: Case | None
    restart: Path | None
    rtol: float | None
    max_iterations: int
    options: Mapping[str, Any]
    petsc: tuple[str, ...]
    ranks: int
    repeats: int
    time_limit: float
    memory_limit: float | None
    budget: float | None
    dry_run: bool
    folder: Path | None
    fields: bool
    picture: bool
    notices: tuple[str, ...] = ()


def read_settings(job: Job) -> Settings:
    """Check a job's configuration, and its case file if it has one.

    Raises:
        InputError: With the key, for all that can be refused without reading the mesh.
    """
    required = ("problem", "mu", "mesh", "output", "ranks", "repeats", "amg", *SOLVER_KEYS)
    top = Entry(job.config, "configuration", (), {}).section((*_KEYS, *CASE_KEYS), required)

    def optional[T](key: str, read: Callable[[Entry], T]) -> T | None:
        return read(top[key]) if key in top else None

    restart = optional("restart", _path)
    if restart and os.path.isfile(restart) and restart.name.startswith("checkpoint"):
        restart = restart.parent
    case = _case(job, optional("case", _path), restart)
    for key, value in case.solver.items() if case else ():
        top[key] = Entry(value, str(case and case.source), (key,), {})
    problem = "flow" if case else top["problem"].choice(("manufactured", *_COMPONENTS))
    method = None if problem in _COMPONENTS else top["method"].choice(METHODS)
    if (rtol := top["rtol"].positive()) >= 1:
        top["rtol"].expected("a number below 1")
    options = {
        "pc": job.config["pc"],
        "velocity_pc": job.config["velocity_pc"],
        "lam": optional("lam", Entry.not_negative),
        "amg": top["amg"].choice(("auto", "boomeramg", "gamg")),
    }
    for key, choices in conventions.CHOICES.items():
        options[key] = top[key].choice(choices) if key in top else None
    taken = METHODS[method].options if method else _COMPONENTS[problem]
    if case and method and not METHODS[method].coupled:
        taken = ()  # A flow's split scheme runs on the parts of the default method.
    output = {key: each for key, each in top["output"].named().items() if each.value is not None}
    fields, picture = (
        output[key].switch() if key in output else job.experiment is None
        for key in ("fields", "picture")
    )
    mu = case.mu if case else top["mu"].positive()
    gibibytes = optional("memory_limit", _up_to_infinity)
    settings = Settings(
        problem=problem,
        method=method,
        element=top["element"].choice(("p2p1", "p3p2")).upper(),
        nodes=optional("nodes", lambda entry: entry.choice(("gll", "equispaced"))) or "gll",
        mesh=_mesh(top["mesh"], case),
        mu=mu,
        tau=optional("tau", _up_to_infinity),
        wave_number=optional("wave_number", Entry.positive),
        exact=None if case else optional("exact", lambda entry: _exact(entry, mu)),
        label=optional("label", _label),
        case=case,
        restart=restart,
        rtol=None if case and "rtol" not in case.solver else rtol,
        max_iterations=top["max_iterations"].integer(1),
        options={key: options[key] for key in taken if options.get(key) is not None},
        petsc=optional("petsc", _petsc) or (),
        ranks=top["ranks"].integer(1),
        repeats=top["repeats"].integer(1),
        time_limit=optional("time_limit", _up_to_infinity) or math.inf,
        memory_limit=gibibytes and gibibytes * 2**30,
        budget=optional("budget", _duration),
        dry_run=optional("dry_run", Entry.switch) or False,
        folder=optional("folder", _path),
        fields=fields,
        picture=picture,
    )
    return replace(settings, notices=_ignored(job, settings, taken))


def _case(job: Job, path: Path | None, restart: Path | None) -> Case | None:
    """Read the case, with the keys that were given laid over it."""
    if restart and not os.path.isdir(restart):
        raise InputError(f"restart: there is no folder {restart}")
    if restart and not path and not (path := restart / CASE_COPY).is_file():
        raise InputError(
            f"restart: {restart} holds no flow. To resume a sweep, repeat its command with "
            f"folder={restart}"
        )
    overrides = {
        key: value
        for key, value in job.given.items()
        if key.split(".")[0] in (*CASE_KEYS, *SOLVER_KEYS) and key not in ("mesh", *_SWITCHES)
    }
    if path is None:
        for key in overrides:
            if key.split(".")[0] not in _KEYS or key.startswith("output"):
                others = "; without it there are output.fields and output.picture"
                raise InputError(f"{key} needs case=FILE{others * key.startswith('output')}")
        return None
    case = read_case(path, {key: _structured(value, key) for key, value in overrides.items()})
    # What only the method cannot do is left to the job, so that a sweep over methods goes on.
    combinations.check_keys(case)
    return case


def _structured(value: Any, key: str) -> Any:
    """Hydra's grammar has no formulas, so a list or mapping with one arrives as text."""
    is_text = isinstance(value, str) and value.startswith(("[", "{"))
    return document.load(value, key) if is_text else value


def _exact(entry: Entry, mu: float) -> Exact | None:
    names = ("velocity", "pressure")
    entry = replace(entry, value=_structured(entry.value, "exact"), constants={"mu": mu})
    if not entry.section(names):
        return None
    velocity, pressure = map(entry.section(names, required=names).__getitem__, names)
    velocity = replace(velocity, value=_structured(velocity.value, "exact.velocity"))
    parts = tuple(each.formula("xyz") for each in velocity.components())
    return Exact(parts, pressure.formula("xyz"))


def _label(entry: Entry) -> str:
    return replace(entry, value=str(entry.value)).name()


def _mesh(entry: Entry, case: Case | None) -> MeshSettings:
    keys = entry.section(
        ("shape", "size", "refine", "file", "tags", "regions", "scale", "algorithm", "layers"),
        ("shape",),
    )
    if case and case.mesh:
        return MeshSettings(**vars(case.mesh))
    refine = keys["refine"].integer(0) if "refine" in keys else None
    if "file" in keys:
        file, tags = _file(keys["file"]), _file(keys["tags"]) if "tags" in keys else None
        names = [each.name() for each in keys["regions"].items()] if "regions" in keys else []
        if file.suffix.lower() not in (".step", ".stp", ".stl", ".vtp", ".vtk"):
            keys.pop("size", None)
        sizes = {key: keys[key].positive() for key in ("size", "scale") if key in keys}
        return MeshSettings(
            refine or 0,
            None,
            sizes.get("size"),
            file,
            tags,
            tuple(names) or None,
            sizes.get("scale"),
            layers=read_layers(keys["layers"]) if "layers" in keys else None,
        )
    shape = keys["shape"].choice(_SHAPES)
    size, usual = _SHAPES[shape]
    if "size" in keys and not _LEAST_SIZE <= (size := keys["size"].positive()) <= 1:
        keys["size"].expected(f"a number from 1e-9 to 1, the side of the {shape}")
    algorithm = keys["algorithm"].choice(_ALGORITHMS) if "algorithm" in keys else _ALGORITHMS[0]
    other = algorithm if shape == "square" and algorithm != _ALGORITHMS[0] else None
    return MeshSettings(usual if refine is None else refine, shape, size, algorithm=other)


def _ignored(job: Job, settings: Settings, taken: Collection[str]) -> tuple[str, ...]:
    """Return a notice for each key that the user typed and the job has no use for."""
    problem, method = f"problem={settings.problem}", f"method={settings.method}"
    unused = [key for key in _OPTIONS if key not in taken]
    by = dict.fromkeys(unused, method if settings.method else problem)
    if settings.method is None:
        by["method"] = problem
    if settings.problem.startswith("pressure"):
        by |= dict.fromkeys(("mu", "tau"), problem)
    if settings.mesh.file:
        unsized = ["mesh.size"] * (settings.mesh.size is None)
        by |= dict.fromkeys(("mesh", *unsized), "a mesh from a file")
    else:
        layers = [key for key in job.typed if key.startswith("mesh.layers")]
        by |= dict.fromkeys(("mesh.regions", "mesh.tags", "mesh.scale", *layers), "a built-in mesh")
    if settings.mesh.shape != "square":
        by["mesh.algorithm"] = "any mesh but the square"
    if settings.exact:
        by["wave_number"] = "a run with exact"
    if settings.case:
        by |= dict.fromkeys(("problem", "nodes", "tau", "wave_number", "repeats"), "a flow")
        by |= dict.fromkeys(("exact", "exact.velocity", "exact.pressure"), "a flow")
    if job.experiment is None:
        by |= dict.fromkeys(("scale", "level"), "a run without +experiment")
    reasons = {key: by.get(key) or by.get(key.partition("pc.")[0] + "pc") for key in job.typed}
    return tuple(f"{key} is ignored by {why}" for key, why in reasons.items() if why)


def _path(entry: Entry) -> Path:
    return Path(os.path.expanduser(entry.name()))


def _file(entry: Entry) -> Path:
    if not (os.path.isfile(path := _path(entry)) or os.path.isdir(path)):
        entry.fail(f"{path} is not a file" if os.path.exists(path) else f"there is no file {path}")
    return path.absolute()


def _up_to_infinity(entry: Entry) -> float:
    infinite = str(entry.value).lower().lstrip("+.") in ("inf", "infinity")
    return math.inf if infinite else entry.positive()


def _duration(entry: Entry) -> float:
    text = str(entry.value).lower()
    spans = re.findall(_SPAN, text) if re.fullmatch(f"({_SPAN})+", text) else []
    if not (seconds := sum(float(number) * _SECONDS[unit] for number, unit in spans)):
        entry.expected("a time with its unit, such as 8h, 90m or 1h30m")
    return seconds


def _petsc(entry: Entry) -> tuple[str, ...]:
    try:
        words = shlex.split(entry.value) if isinstance(entry.value, str) else []
    except ValueError:
        words = []
    if not words or not words[0].startswith("-"):
        entry.expected("options such as '-ksp_view -log_view'")
    return tuple(words)
