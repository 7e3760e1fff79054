"""The jobs of a command line: its own sweep, times the one that its configuration declares."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from stokes_gen._app import matrix
from stokes_gen._app.compose import EXPERIMENT, Composer
from stokes_gen._app.console import log
from stokes_gen._app.job import Job
from stokes_gen._app.overrides import NUMBERS, prefixed, to_hydra
from stokes_gen._common.errors import InputError

# These only serve to compose a job, which holds the values that follow from them.
_SCAFFOLDING = ("hydra", "matrix", "scale", "level", "solver", "experiment")


@dataclass(frozen=True)
class Plan:
    """The jobs of one command.

    Attributes:
        sweep: Whether they are a sweep, which may be of one job.
        launcher: Overrides that compose the launcher's configuration, unless it is the basic one.
    """

    jobs: list[Job]
    sweep: bool
    launcher: list[str] | None = None


def typed_rows(
    composer: Composer, words: Sequence[str], multirun: bool
) -> tuple[list[list[str]], list[str], bool]:
    """Return each combination of the typed overrides, their keys, and whether a sweep is asked."""
    keys = [word.partition("=")[0].strip("+ ").lower() for word in words]
    launcher = "hydra/launcher" in keys and "hydra/launcher=basic" not in words
    asked = multirun or launcher or "hydra.mode=MULTIRUN" in words
    several = asked or "experiment" in keys
    if not several and composer.name != "config" and any("," in w or "(" in w for w in words):
        several = composer.compose([]).hydra.mode == RunMode.MULTIRUN
    overrides = [to_hydra(word, composer.groups, sweep=several) for word in words]
    own = [word for word in overrides if word.lstrip("+~").startswith(("hydra.", "hydra/"))]
    axes = _axes(composer, [word for word in overrides if word not in own], several)
    return [[*own, *row] for row in matrix.product(list(axes.values()))], list(axes), asked


def plan(composer: Composer, words: Sequence[str], multirun: bool) -> Plan:
    """Return the jobs that the words of a command line ask for."""
    rows, typed, asked = typed_rows(composer, words, multirun)
    jobs: list[Job] = []
    sweep, launcher = asked or len(rows) > 1, None
    for row in rows:
        base = composer.compose(row)
        own = base.hydra
        if not own.sweeper._target_.endswith(".BasicSweeper"):
            raise InputError("hydra/sweeper must be basic: a job returns nothing to optimise")
        swept = asked or own.mode == RunMode.MULTIRUN or "matrix" in base
        if own.sweeper.get("params") and not swept:
            log.warning("hydra.sweeper.params is ignored without -m or hydra.mode=MULTIRUN")
        sweep |= swept
        if swept and not own.launcher._target_.endswith(".BasicLauncher"):
            launcher = row
        jobs += _jobs(composer, row, typed, swept)
        matrix.product([jobs])
    if not jobs:
        raise InputError("the sweep has no job")
    return Plan(jobs, sweep, launcher)


def _axes(composer: Composer, overrides: Sequence[str], several: bool) -> dict[str, list[str]]:
    """Return, by key, one override for each of its values."""
    axes: dict[str, list[str]] = {}
    for each in composer.parser.parse_overrides(list(overrides)):
        key = each.key_or_group
        if not each.is_sweep_override():
            axes[key] = [str(each.input_line)]
        elif several and each.is_discrete_sweep():
            values = itertools.islice(each.sweep_string_iterator(), matrix.MAX_JOBS + 1)
            axes[key] = [f"{each.get_key_element()}={value}" for value in values]
        else:
            advice = "list its values" if several else "add -m to sweep over them"
            raise InputError(f"{key} has several values; {advice}")
    return axes


def _jobs(composer: Composer, overrides: list[str], typed: list[str], swept: bool) -> Iterator[Job]:
    """Yield the jobs that one row of the command line declares. A typed key replaces an axis."""
    base, groups = composer.compose(overrides), composer.groups
    params = (base.hydra.sweeper.get("params") if swept else None) or {}
    for_levels = "level" in params and matrix.lists_meshes(base)
    settled = {*typed, *(base.get("matrix") or ()), *(["level"] if for_levels else [])}
    words = [f"{key}={params[key]}" for key in params if key.lstrip("+~") not in settled]
    axes = _axes(composer, [to_hydra(word, groups, sweep=True) for word in words], several=True)
    declared = bool(params) or "matrix" in base
    experiment = base.hydra.runtime.choices.get(EXPERIMENT) if declared else None

    for combination in matrix.product(list(axes.values())):
        words = [*combination, *overrides]
        for row in matrix.rows(composer.compose(words), for_levels=for_levels):
            row = {key: value for key, value in row.items() if key not in typed}
            chosen = [f"{prefixed(k, groups)}={_text(v)}" for k, v in row.items() if k in groups]
            chosen = [to_hydra(word, groups, sweep=False) for word in sorted(chosen)]
            config = composer.job_config([*chosen, *words])
            for key, value in row.items():
                if key not in groups:
                    OmegaConf.update(config, key, value, force_add=True)
            choices = composer.compose([*chosen, *words]).hydra.runtime.choices
            plain = _plain(config, choices)
            keys = [key for key in (*axes, *row, *typed) if key != "experiment" or not experiment]
            named = {**choices, "experiment": choices.get(EXPERIMENT)}
            values = {key: _value(plain, named, key) for key in keys}
            given = {
                key: value for key, value in values.items() if key not in groups or key in plain
            }
            if composer.name != "config" or axes or set(typed) - set(plain) & set(groups):
                defaults = composer.defaults()
                given = _changes(plain, _plain(defaults, defaults.hydra.runtime.choices)) | given
            yield Job(plain, given, typed, experiment, axes=values)


def _text(value: Any) -> str:
    return "null" if value is None else str(value)


def _plain(config: DictConfig, choices: Mapping[str, str | None]) -> dict[str, Any]:
    """Return a job's configuration as plain data, its interpolations resolved."""
    plain: dict[str, Any] = {}
    for key in map(str, config):
        if key not in _SCAFFOLDING:
            value = config[key]
            if OmegaConf.is_config(value):
                value = OmegaConf.to_container(value, resolve=True, throw_on_missing=True)
            plain[key] = value
    for group in ("pc", "velocity_pc"):
        plain[group] = {"name": choices.get(group), **plain[group]} if group in plain else None
    return plain | {"scale": choices.get("scale")}


def _value(config: Any, choices: Mapping[str, str | None], key: str) -> Any:
    """Return what a dotted key holds; for a group of several keys, the name of its choice."""
    for part in key.split("."):
        config = config.get(part) if isinstance(config, Mapping) else None
    if key in NUMBERS and config is not None:  # A mapping there is a law, and no group's file.
        return config
    return choices[key] if key in choices and isinstance(config, Mapping | None) else config


def _changes(config: Mapping[str, Any], defaults: Mapping[str, Any]) -> dict[str, Any]:
    """Return what files have set, by dotted keys, so that it can win over a case file."""
    changes: dict[str, Any] = {}
    for key, value in config.items():
        if isinstance(value, Mapping) and isinstance(usual := defaults.get(key), Mapping):
            changes |= {f"{key}.{inner}": each for inner, each in _changes(value, usual).items()}
        elif value != defaults.get(key):
            changes[key] = value
    return changes
