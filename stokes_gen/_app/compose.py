"""Compose configurations with Hydra, and turn what it refuses into short errors."""

import copy
import functools
import os
import re
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import datetime
from pathlib import Path
from typing import Any, ClassVar

import hydra
import yaml
from hydra.core.config_search_path import ConfigSearchPath
from hydra.core.global_hydra import GlobalHydra
from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.plugins import Plugins
from hydra.errors import HydraException, MissingConfigException
from hydra.plugins.search_path_plugin import SearchPathPlugin
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from stokes_gen._app.limits import check_file
from stokes_gen._app.overrides import NUMBERS, ONE_VALUE, quoted
from stokes_gen._common.conf_folder import CONF
from stokes_gen._common.errors import InputError
from stokes_gen._common.text import suggestion

EXPERIMENT = "experiment@_global_"
_DETAIL = re.compile(r"\s+(full_key|object_type|reference_type)")


class _ConfigDir(SearchPathPlugin):
    """Gives ``hydra.compose`` the folder of ``--config-dir``, where the primary file may be too."""

    folder: ClassVar[str | None] = None

    def manipulate_search_path(self, search_path: ConfigSearchPath) -> None:
        if self.folder:
            search_path.append("command-line", f"file://{self.folder}")


class Composer:
    """Hydra, searching the folders that the command line names.

    Attributes:
        name: The primary configuration.
        groups: The options of each configuration group.
        parse: Returns one override as Hydra reads it.
    """

    def __init__(self, name: str, folders: Sequence[Path]) -> None:
        self.name, self._folders = name, folders
        self.loader = GlobalHydra.instance().config_loader()
        self.parser = OverridesParser.create(config_loader=self.loader)
        self.parse = functools.cache(lambda word: self.parser.parse_overrides([word])[0])
        self.groups: dict[str, list[str]] = {"experiment": []}
        for path in sorted(path for folder in folders for path in folder.glob("*/*.yaml")):
            # A folder of the user's may bear the name of a key, such as case/, and be no group.
            if path.parent.name not in ("examples", "case", "output", "restart", "folder"):
                options = self.groups.setdefault(path.parent.name, [])
                options += [path.stem] if path.stem not in options else []
        self._composed: dict[tuple[str, ...], DictConfig] = {}

    def compose(self, overrides: Sequence[str], name: str | None = None) -> DictConfig:
        """Return the configuration, Hydra's own included, but not the ``split`` values.

        Callers share it, and leave it as it is.
        """
        words = self.split(overrides)[0]
        key = name or self.name, *words
        if key not in self._composed:
            self._composed[key] = hydra.compose(key[0], words, return_hydra_config=True)
        return self._composed[key]

    def stands_alone(self, word: str) -> bool:
        """Return whether an override chooses a file that decides its group's key and no other."""
        group, _, option = word.partition("=")
        option = option.strip("'")
        if option not in self.groups.get(group, ()):
            return False
        paths = (folder / group / f"{option}.yaml" for folder in self._folders)
        path = next(path for path in paths if path.exists())
        if group in ONE_VALUE and path.parent.parent == CONF:
            return True
        return not re.search(rb"@package|defaults", path.read_bytes())

    def defaults(self) -> DictConfig:
        """Return the configuration that holds unless a user's file or word says otherwise."""
        return self.compose([], "config" if (self._folders[0] / "config.yaml").exists() else None)

    def split(self, overrides: Sequence[str]) -> tuple[list[str], dict[str, Any]]:
        """Return the overrides for Hydra, and the values to set afterwards.

        Hydra would refuse mu=0.3, because no file of that group has this name. And a file that sets
        ``method: schur`` would win over a group's choice, even one that the user has typed.
        """
        words, values = [], {}
        for word in overrides:
            key = word.partition("=")[0]
            if key in ONE_VALUE and key in self.groups:
                value = self.parse(word).value()
                is_option = isinstance(value, str) and value in self.groups[key]
                if is_option:
                    words.append(f"{key}={quoted(str(value))}")
                if not is_option or (
                    key not in NUMBERS and (CONF / key / f"{value}.yaml").exists()
                ):
                    values[key] = value
            else:
                # Hydra misses a file's own "@package" line behind a byte-order mark or a "---".
                words.append(re.sub(r"^\+experiment=", f"+{EXPERIMENT}=", word))
        return words, values


@contextmanager
def _loading_once() -> Iterator[None]:
    """Have each file that Hydra opens checked, and parsed once for all compositions.

    Hydra has no hook for that, and only it knows which files on its search path will be needed.
    """
    load = OmegaConf.load
    parsed: dict[str, Any] = {}

    def load_checked(file: Any) -> Any:
        if not hasattr(file, "seek"):
            return load(file)
        if (text := file.read()) not in parsed:
            file.seek(0)
            with suppress(yaml.YAMLError):  # The loader says it in its usual words.
                check_file(file)
            file.seek(0)
            parsed[text] = load(file)
        return copy.deepcopy(parsed[text])

    OmegaConf.load = staticmethod(load_checked)  # type: ignore[method-assign, assignment]
    try:
        yield
    finally:
        OmegaConf.load = staticmethod(load)  # type: ignore[method-assign]


def _is_utf8(path: Path) -> bool:
    data = path.read_bytes()
    return data.decode(errors="replace").encode() == data


@contextmanager
def composer(arguments: Namespace) -> Iterator[Composer]:
    """Start Hydra, and turn whatever it refuses into a short ``InputError``."""
    if arguments.config_dir and not os.path.isdir(arguments.config_dir):
        raise InputError(f"--config-dir: there is no folder {arguments.config_dir}")
    given = arguments.config_path or CONF, arguments.config_dir
    folders = [Path(os.path.abspath(each)) for each in given if each]
    Plugins.instance().register(_ConfigDir)
    _ConfigDir.folder = arguments.config_dir and str(folders[1])
    try:
        with (
            hydra.initialize_config_dir(str(folders[0]), job_name="stokes-gen", version_base="1.3"),
            _loading_once(),
        ):
            # Hydra's jobs share one ${now:...} through their configurations' caches.
            now = datetime.now()
            OmegaConf.register_new_resolver("now", lambda form: now.strftime(form), replace=True)
            yield Composer(arguments.config_name or "config", folders)
    except RecursionError:
        raise InputError(
            "the configuration's values or interpolations are nested too deeply"
        ) from None
    except UnicodeError as error:
        files = (
            path for each in folders for path in [*each.glob("*.yaml"), *each.glob("*/*.yaml")]
        )
        bad = next((path for path in files if not _is_utf8(path)), None)
        raise InputError(f"{bad} must be saved as UTF-8" if bad else str(error)) from None
    except (HydraException, OmegaConfBaseException, yaml.YAMLError) as error:
        if isinstance(error, MissingConfigException) and error.options and error.missing_cfg_file:
            group, _, option = error.missing_cfg_file.rpartition("/")
            advice = suggestion(option, error.options)
            raise InputError(f"{group}: {option!r} is unknown. {advice}") from None
        text = f"{error}\n{error.__cause__ or ''}".split("Config search path:")[0]
        lines = [line for line in text.splitlines() if line.strip() and not _DETAIL.match(line)]
        raise InputError(" ".join(line.strip() for line in lines[:8])) from None
    finally:
        _ConfigDir.folder, HydraConfig.instance().cfg = None, None
