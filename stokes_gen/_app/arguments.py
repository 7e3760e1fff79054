"""Hydra's flags, and the questions that the command answers without running a job."""

import sys
import textwrap
from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from typing import Any, NoReturn

import hydra
from hydra.core.config_store import ConfigStore
from omegaconf import OmegaConf

from stokes_gen._app.compose import Composer, composer
from stokes_gen._app.planning import typed_rows
from stokes_gen._app.variations import Variations
from stokes_gen._common.conf_folder import CONF
from stokes_gen._common.errors import InputError
from stokes_gen._results.machine import library_versions

_USAGE = """\
usage: stokes-gen [key=value ...] [-m]

Solves the generalized Stokes problem, or runs a flow. For example:

  stokes-gen mu=1e-4 ranks=2                 one solve on the paper's mesh 1
  stokes-gen mesh.file=wing.msh              the same problem on your mesh
  stokes-gen method=fast,schur mu=1,1e-2 -m  a sweep over all four pairs
  stokes-gen +experiment=best scale=quick    an experiment of the published study
  stokes-gen case=flow.yaml time.end=2       a flow

Flags: -m (sweep), --cfg job (show the configuration), --config-dir DIR (add your own files),
--version, --hydra-help. hydra/launcher=joblib runs the jobs of a sweep side by side, and
hydra/launcher=slurm submits them to Slurm.

Configuration groups and their options, the default first:
"""
_SWITCHES = ("--help -h", "--hydra-help", "--version", "--resolve", "--run -r", "--multirun -m")
_VALUES = ("--package -p", "--config-path -cp", "--config-name -cn", "--config-dir -cd")
_INFO = ("all", "config", "defaults", "defaults-tree", "plugins", "searchpath")


class _Parser(ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See --help.")


def parse(words: Sequence[str]) -> Namespace:
    """Return Hydra's flags and the overrides, which may stand in any order."""
    parser = _Parser(add_help=False, allow_abbrev=False)
    for flags in (*_SWITCHES, "--shell-completion -sc"):
        parser.add_argument(*flags.split(), action="store_true")
    for flags in (*_VALUES, "--experimental-rerun"):
        parser.add_argument(*flags.split())
    parser.add_argument("--cfg", "-c", choices=("job", "hydra", "all"))
    parser.add_argument("--info", "-i", nargs="?", const="all", choices=_INFO)
    arguments, rest = parser.parse_known_args(words)
    if unknown := [word for word in rest if word.startswith("-")]:
        parser.error(f"{unknown[0]} is no flag; settings are written key=value")
    arguments.overrides = rest
    return arguments


def answer(arguments: Namespace) -> bool:
    """Print the help, version or configuration if that is what is asked, and say whether it was."""
    if arguments.version:
        print(f"stokes-gen {library_versions()['stokes-gen']}")
    elif arguments.shell_completion:
        _ask_hydra(sys.argv[1:])
    elif arguments.hydra_help:
        _ask_hydra(["--hydra-help"])
    elif arguments.help:
        with composer(arguments) as found:
            print(_help(found))
    elif arguments.cfg or arguments.info:
        with composer(arguments) as found:
            rows = typed_rows(found, arguments.overrides, arguments.multirun)[0]
            texts = [_configuration(found, row, arguments) for row in rows]
            words, values = found.split(rows[0] if rows else [])
        if arguments.cfg:
            print("---\n".join(texts), end="")
        else:
            ConfigStore.instance().store("values", values, group="typed", package="_global_")
            paths = {key: getattr(arguments, f"config_{key}") for key in ("path", "name", "dir")}
            flags = [f"--config-{key}={value}" for key, value in paths.items() if value]
            _ask_hydra([*words, *["+typed=values"] * bool(values), *flags, f"-i={arguments.info}"])
    else:
        return False
    return True


def _configuration(found: Composer, overrides: list[str], arguments: Namespace) -> str:
    """Return what ``--cfg`` shows of one job."""
    shown: Any = Variations(found)(overrides).config
    OmegaConf.set_struct(shown, False)
    if arguments.cfg != "job":
        shown.hydra = found.compose(overrides).hydra
    keys = ["hydra"] if arguments.cfg == "hydra" else list(shown)
    if arguments.cfg == "job":
        keys.remove("hydra")
    if package := arguments.package if arguments.package != "_global_" else None:
        if (part := OmegaConf.select(shown, package)) is None:
            raise InputError(f"--package: the configuration has no {package}")
        if not OmegaConf.is_config(part):
            return f"{part}\n"
        return f"# @package {package}\n{OmegaConf.to_yaml(part, resolve=arguments.resolve)}"
    whole: Any = OmegaConf.to_container(shown, resolve=arguments.resolve)
    return OmegaConf.to_yaml({key: whole[key] for key in keys})


def _ask_hydra(words: list[str]) -> None:
    sys.argv[1:] = words
    try:
        hydra.main(str(CONF), "config", version_base="1.3")(print)()
    except SystemExit as end:
        if end.code:
            raise InputError("Hydra could not answer that") from None


def _help(found: Composer) -> str:
    from stokes_gen._flow.case.reader import examples  # It would load NumPy for every command.

    defaults = found.defaults().hydra.runtime.choices
    groups = {**{name: found.groups[name] for name in defaults if name in found.groups}}
    groups = dict(reversed(groups.items())) | found.groups | {"case": list(examples())}
    lines = [
        textwrap.fill(
            ", ".join(sorted(options, key=lambda option: option != defaults.get(name))),
            width=100,
            initial_indent=f"  {name.replace('experiment', '+experiment') + ':':<13}",
            subsequent_indent=" " * 15,
        )
        for name, options in groups.items()
    ]
    keys = (CONF / "config.yaml").read_text(encoding="utf-8").split("\n\n")[:-1]
    intro = "Keys and their defaults; for null, see the comment. Nested keys: mesh.refine=3."
    return "\n\n".join([_USAGE + "\n".join(lines), intro, keys[0].partition("\n")[2], *keys[1:]])
