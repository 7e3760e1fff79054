"""The jobs of a command line: its own sweep, times the one that its configuration declares."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

from hydra.core.override_parser.types import RangeSweep
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from stokes_gen._app import hydra_keys, matrix
from stokes_gen._app.compose import EXPERIMENT, Composer
from stokes_gen._app.console import log
from stokes_gen._app.job import Job, Plan
from stokes_gen._app.overrides import NUMBERS, prefixed, to_hydra
from stokes_gen._app.variations import Variation, Variations
from stokes_gen._common.errors import InputError

# These only serve to compose a job, which holds the values that follow from them.
_SCAFFOLDING = ("hydra", "matrix", "scale", "level", "solver", "experiment")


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
    planner = _Planner(composer, typed)
    jobs: list[Job] = []
    sweep, launcher = asked or len(rows) > 1, None
    notices: dict[str, None] = {}
    for row in rows:
        base = planner.vary(row)
        own = base.composed.hydra
        if not own.sweeper._target_.endswith(".BasicSweeper"):
            raise InputError("hydra/sweeper must be basic: a job returns nothing to optimise")
        swept = asked or own.mode == RunMode.MULTIRUN or "matrix" in base.config
        sweep |= swept
        if swept and not own.launcher._target_.endswith(".BasicLauncher"):
            launcher = row
        notices |= dict.fromkeys(hydra_keys.unheeded(own, swept=swept))
        for job in planner.jobs(row, base, swept=swept, in_sweep=sweep):
            jobs.append(job)
            matrix.check_count(len(jobs))
    if not jobs:
        raise InputError("the sweep has no job")
    for notice in notices:
        log.warning("%s", notice)
    return Plan(jobs, sweep, launcher)


def _axes(composer: Composer, overrides: Sequence[str], several: bool) -> dict[str, list[str]]:
    """Return, by key, one override for each of its values."""
    axes: dict[str, list[str]] = {}
    for each in map(composer.parse, overrides):
        key = each.key_or_group
        if not each.is_sweep_override():
            axes[key] = [str(each.input_line)]
        elif several and each.is_discrete_sweep():
            if isinstance(numbers := each.value(), RangeSweep):  # Hydra lists it to shuffle it.
                if not numbers.step:
                    raise InputError(f"{key}: the step of a range must not be 0")
                count = sum(1 for _ in itertools.islice(numbers.range(), matrix.MAX_JOBS + 1))
                matrix.check_count(count, f"{key} has too many values: ")
            axes[key] = [f"{each.get_key_element()}={v}" for v in each.sweep_string_iterator()]
        else:
            advice = "list its values" if several else "add -m to sweep over them"
            raise InputError(f"{key} has several values; {advice}")
    return axes


class _Planner:
    """Makes the jobs of one command, which types the given keys."""

    def __init__(self, composer: Composer, typed: list[str]) -> None:
        self._composer, self._typed, self._count = composer, typed, 0
        self.vary = Variations(composer)

    @cached_property
    def _defaults(self) -> dict[str, Any]:
        defaults = self._composer.defaults()
        return _plain(defaults, defaults.hydra.runtime.choices)

    def jobs(
        self, overrides: list[str], base: Variation, *, swept: bool, in_sweep: bool
    ) -> Iterator[Job]:
        """Yield the jobs that one row of the command line declares. A typed key replaces an axis.

        Args:
            base: The row's own configuration.
            swept: Whether ``hydra.sweeper.params`` counts.
        """
        composer, typed, groups = self._composer, self._typed, self._composer.groups
        params = (base.config.hydra.sweeper.get("params") if swept else None) or {}
        for_levels = "level" in params and matrix.lists_meshes(base.config)
        settled = {*typed, *(base.config.get("matrix") or ()), *(["level"] if for_levels else [])}
        words = [f"{key}={params[key]}" for key in params if key.lstrip("+~") not in settled]
        axes = _axes(composer, [to_hydra(word, groups, sweep=True) for word in words], several=True)
        declared = bool(params) or "matrix" in base.config
        experiment = base.choices.get(EXPERIMENT) if declared else None

        for combination in matrix.product(list(axes.values())):
            words = [*combination, *overrides]
            whole = self.vary(words) if combination else base
            rows = matrix.rows(whole.config, whole.choices.get("scale"), for_levels=for_levels)
            for row in rows:
                row = {key: value for key, value in row.items() if key not in typed}
                own = self._with_row(words, row) if row or len(rows) > 1 else whole
                hydra_keys.settle(own.config, overrides, self._count if in_sweep else None)
                self._count += 1
                yield self._job(own, [*axes, *row], experiment, declares_axes=bool(axes))

    def _with_row(self, words: list[str], row: Mapping[str, Any]) -> Variation:
        groups = self._composer.groups
        chosen = [f"{prefixed(k, groups)}={_text(v)}" for k, v in row.items() if k in groups]
        chosen = [to_hydra(word, groups, sweep=False) for word in sorted(chosen)]
        own = self.vary([*chosen, *words], matrix=False)
        for key, value in row.items():
            if key not in groups:
                OmegaConf.update(own.config, key, value, force_add=True)
        return own

    def _job(
        self, own: Variation, varied: list[str], experiment: str | None, *, declares_axes: bool
    ) -> Job:
        typed, groups = self._typed, self._composer.groups
        plain = _plain(own.config, own.choices)
        keys = [key for key in (*varied, *typed) if key != "experiment" or not experiment]
        named = {**own.choices, "experiment": own.choices.get(EXPERIMENT)}
        values = {key: _value(plain, named, key) for key in keys}
        given = {key: value for key, value in values.items() if key not in groups or key in plain}
        from_files = declares_axes or set(typed) - set(plain) & set(groups)
        if self._composer.name != "config" or from_files:
            given = _changes(plain, self._defaults) | given
        return Job(plain, given, typed, experiment, axes=values)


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
