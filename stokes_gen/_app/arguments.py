"""Hydra's flags, and the questions that the command answers without running a job."""

import sys
import textwrap
from argparse import Namespace
from collections.abc import Sequence
from typing import NoReturn

import hydra
from hydra._internal.utils import get_args_parser

from stokes_gen._app.compose import composer
from stokes_gen._app.overrides import to_hydra
from stokes_gen._case.reader import examples
from stokes_gen._conf_folder import CONF
from stokes_gen._errors import InputError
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
--version, --hydra-help. hydra/launcher=slurm submits a sweep to Slurm.

Choices, the default first:
"""
_DEFAULTS = ("square", "C0_lambda_2vc", "A3_2vc", "quick")


def parse(words: Sequence[str]) -> Namespace:
    """Return Hydra's flags and the overrides, which may stand in any order."""

    def refuse(message: str) -> NoReturn:
        raise InputError(f"{message}. See --help.")

    parser = get_args_parser()
    parser.allow_abbrev = False
    parser.error = refuse  # type: ignore[method-assign]
    arguments, rest = parser.parse_known_args([word for word in words if word != "--version"])
    if flags := [word for word in rest if word.startswith("-")]:
        refuse(f"{flags[0]} is no flag; settings are written key=value")
    arguments.overrides += rest
    arguments.version = "--version" in words
    return arguments


def answer(arguments: Namespace) -> bool:
    """Print the help, version or configuration if that is what is asked, and say whether it was."""
    if arguments.version:
        print(f"stokes-gen {library_versions()['stokes-gen']}")
    elif arguments.help:
        print(_help(arguments))
    elif arguments.cfg or arguments.info or arguments.hydra_help or arguments.shell_completion:
        if not arguments.shell_completion:
            with composer(arguments) as found:
                words = {w: to_hydra(w, found.groups, sweep=False) for w in arguments.overrides}
                found.compose(list(words.values()))  # for our own kind of message, if it fails
            sys.argv[1:] = [words.get(word, word) for word in sys.argv[1:]]
        try:
            hydra.main(str(CONF), "config", version_base="1.3")(print)()
        except SystemExit as end:
            if end.code:
                raise InputError("Hydra could not answer that") from None
    else:
        return False
    return True


def _help(arguments: Namespace) -> str:
    with composer(arguments) as found:
        choices = {**found.groups, "case": list(examples())}
    lines = [
        textwrap.fill(
            ", ".join(sorted(options, key=lambda option: option not in _DEFAULTS)),
            width=100,
            initial_indent=f"  {name.replace('experiment', '+experiment'):<13}",
            subsequent_indent=" " * 15,
        )
        for name, options in choices.items()
    ]
    keys = (CONF / "config.yaml").read_text(encoding="utf-8").split("\n\n")[1:-1]
    intro = "Keys and their defaults; for null, see the comment. Nested keys: mesh.refine=3."
    return "\n\n".join([_USAGE + "\n".join(lines), intro, *keys])
