"""Compose the jobs of a command line with Hydra: its sweeps, and each experiment's matrix."""

import copy
import itertools
import os
import re
from argparse import Namespace
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import hydra
import yaml
from hydra.core.global_hydra import GlobalHydra
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from stokes_gen._app.job import Job
from stokes_gen._app.overrides import prefixed, quoted, to_hydra
from stokes_gen._conf_folder import CONF
from stokes_gen._errors import InputError

MAX_JOBS = 10_000
_GROUPS = ("mesh", "pc", "velocity_pc", "scale", "experiment")
_EXPERIMENT = "experiment@_global_"
_DETAIL = re.compile(r"\s+(full_key|object_type|reference_type)")


@dataclass(frozen=True)
class Plan:
    """The jobs of one command.

    Attributes:
        sweep: Whether they are a sweep, which may be of one job.
        launcher: The overrides of Hydra's own configuration, if they choose a launcher.
    """

    jobs: list[Job]
    sweep: bool
    launcher: list[str] | None = None


def expand_matrix(matrix: Any) -> list[dict[str, Any]]:
    """Return the rows of an experiment's matrix.

    A mapping is the product of its entries, of which later ones win. An entry is a key with a
    value, a key with a list of values, or any label with a list of matrices to take in turn.
    """
    if not isinstance(matrix, Mapping):
        raise InputError(f"matrix: expected keys with their values, but found {matrix!r}")
    axes = []
    for key, entry in matrix.items():
        axis: list[dict[str, Any]] = []
        for each in entry if isinstance(entry, list) else [entry]:
            axis += expand_matrix(each) if isinstance(each, Mapping) else [{key: each}]
        axes.append(axis)
    return [{k: v for part in parts for k, v in part.items()} for parts in _product(axes)]


def _product[T](axes: Sequence[Sequence[T]]) -> list[tuple[T, ...]]:
    rows = list(itertools.islice(itertools.product(*axes), MAX_JOBS + 1))
    if len(rows) > MAX_JOBS:
        raise InputError(f"a sweep may have {MAX_JOBS:,} jobs at most")
    return rows


class Composer:
    """Hydra, searching the folders that the command line names."""

    def __init__(self, arguments: Namespace) -> None:
        self._name = arguments.config_name or "config"
        self._search = []
        if folder := arguments.config_dir:
            if not os.path.isdir(folder):
                raise InputError(f"--config-dir: there is no folder {folder}")
            self._search = [f"hydra.searchpath=[{quoted('file://' + os.path.abspath(folder))}]"]
        self.loader = GlobalHydra.instance().config_loader()
        folders = [Path(each) for each in (arguments.config_path or CONF, folder) if each]
        self.groups = {
            group: sorted({path.stem for each in folders for path in each.glob(f"{group}/*.yaml")})
            for group in _GROUPS
        }
        self._composed: dict[tuple[str, ...], DictConfig] = {}

    def compose(self, overrides: Sequence[str]) -> DictConfig:
        """Return the configuration, Hydra's own included. Callers share it, and leave it as is."""
        key = tuple(overrides)
        if key not in self._composed:
            # Hydra misses a file's own "@package" line behind a byte-order mark or a "---".
            placed = (re.sub(r"^\+experiment=", f"+{_EXPERIMENT}=", word) for word in overrides)
            words = [*self._search, *placed]
            self._composed[key] = hydra.compose(self._name, words, return_hydra_config=True)
        return self._composed[key]

    def plan(self, words: Sequence[str], multirun: bool) -> Plan:
        """Return the jobs that the words of a command line ask for."""
        keys = [word.partition("=")[0].strip("+ ").lower() for word in words]
        launcher = "hydra/launcher" in keys and "hydra/launcher=basic" not in words
        sweep = multirun or launcher or "experiment" in keys or "hydra.mode=MULTIRUN" in words
        overrides = [to_hydra(word, self.groups, sweep=sweep) for word in words]
        own = [word for word in overrides if word.lstrip("+").startswith(("hydra.", "hydra/"))]
        if unknown := [word for word in own if word.lstrip("+").startswith("hydra/sweeper")]:
            raise InputError(f"{unknown[0]}: use -m, or declare a matrix in an experiment")
        axes: dict[str, list[str]] = {}
        parser = OverridesParser.create(config_loader=self.loader)
        for each in parser.parse_overrides([word for word in overrides if word not in own]):
            key = each.key_or_group
            if not each.is_sweep_override():
                axes[key] = [str(each.input_line)]
            elif sweep and each.is_discrete_sweep():
                values = itertools.islice(each.sweep_string_iterator(), MAX_JOBS + 1)
                axes[key] = [f"{each.get_key_element()}={value}" for value in values]
            else:
                advice = "list its values" if sweep else "add -m to sweep over them"
                raise InputError(f"{key} has several values; {advice}")
        rows = _product(list(axes.values()))
        jobs = [job for row in rows for job in self._jobs([*own, *row], list(axes))]
        if not jobs:
            raise InputError("the sweep has no job")
        return Plan(jobs, sweep or len(jobs) > 1, own if launcher else None)

    def _jobs(self, overrides: list[str], typed: list[str]) -> Iterator[Job]:
        base = self.compose(overrides)
        matrix = OmegaConf.to_container(base.matrix, resolve=True) if "matrix" in base else {}
        if params := base.hydra.sweeper.get("params"):
            raise InputError(f"declare {', '.join(params)} under matrix, not hydra.sweeper.params")
        if not matrix and (name := base.hydra.runtime.choices.get(_EXPERIMENT)):
            raise InputError(f"the experiment {name} declares no matrix")
        for row in expand_matrix(matrix):
            row = {key: value for key, value in row.items() if key not in typed}
            # Composing takes a twentieth of a second, so rows that differ only in values share it.
            chosen = [f"{prefixed(k, self.groups)}={v}" for k, v in row.items() if k in self.groups]
            composed = self.compose([*sorted(chosen), *overrides])
            choices = composed.hydra.runtime.choices
            keys = [str(key) for key in composed if key not in ("hydra", "matrix")]
            config = copy.copy(OmegaConf.masked_copy(composed, keys))
            for key, value in row.items():
                if key not in self.groups:
                    OmegaConf.update(config, key, value, force_add=True)
            plain: Any = OmegaConf.to_container(config, resolve=True, throw_on_missing=True)
            for group in ("pc", "velocity_pc"):
                plain[group] = {"name": choices[group], **plain.get(group, {})}
            plain["scale"] = choices.scale
            given = {key: _value(plain, key) for key in (*row, *typed) if key != "experiment"}
            yield Job(plain, given, typed, choices.get(_EXPERIMENT))


def _value(config: Any, key: str) -> Any:
    """Return what a dotted key holds; for a group, the name of its choice."""
    for part in key.split("."):
        config = config.get(part) if isinstance(config, Mapping) else None
    if key in ("mesh", "pc", "velocity_pc"):
        return config["shape" if key == "mesh" else "name"]
    return config


def _is_utf8(path: Path) -> bool:
    data = path.read_bytes()
    return data.decode(errors="replace").encode() == data


@contextmanager
def composer(arguments: Namespace) -> Iterator[Composer]:
    """Start Hydra, and turn whatever it refuses into a short ``InputError``."""
    folder = os.path.abspath(arguments.config_path or CONF)
    try:
        with hydra.initialize_config_dir(folder, job_name="stokes-gen", version_base="1.3"):
            yield Composer(arguments)
    except UnicodeError as error:
        folders = (Path(each) for each in (arguments.config_dir, folder) if each)
        files = [path for each in folders for path in each.glob("*/*.yaml") if not _is_utf8(path)]
        raise InputError(f"{files[0]} must be saved as UTF-8" if files else str(error)) from None
    except (HydraException, OmegaConfBaseException, yaml.YAMLError) as error:
        text = f"{error}\n{error.__cause__ or ''}".split("Config search path:")[0]
        lines = [line for line in text.splitlines() if line.strip() and not _DETAIL.match(line)]
        raise InputError(" ".join(line.strip() for line in lines[:8])) from None
