"""What Hydra's own keys mean here, where the application and not Hydra makes the folders."""

import os
from collections.abc import Iterator, Sequence
from typing import Any

from omegaconf import DictConfig, OmegaConf

from stokes_gen._common.errors import InputError

_UNSET_FOLDERS = (
    "outputs",
    "outputs/${now:%Y-%m-%d}/${now:%H-%M-%S}",
    "multirun/${now:%Y-%m-%d}/${now:%H-%M-%S}",
)
"""What ``conf/config.yaml`` says, and what Hydra does without it."""

_UNSET_SUBFOLDERS = ".", "${hydra.job.num}"


def settle(config: DictConfig, overrides: Sequence[str], number: int | None) -> None:
    """Give a job's configuration the ``folder`` that Hydra's keys name, and tell those of the job.

    Args:
        number: The job's place in its sweep, or None if it runs alone.
    """
    own, typed = config.hydra, {word.lstrip("+").partition("=")[0] for word in overrides}
    if "job" in own and number is not None:
        own.job.num, own.job.id = number, str(number)
    kinds = ("run", "sweep") if number is None else ("sweep", "run")
    named = [kind for kind in kinds if f"hydra.{kind}.dir" in typed and "folder" not in typed]
    if not (named or config.get("folder")) and _raw(own[kinds[0]])["dir"] not in _UNSET_FOLDERS:
        named = [kinds[0]]
    if named:
        OmegaConf.update(config, "folder", f"${{hydra.{named[0]}.dir}}", force_add=True)
    if "runtime" in own and "runtime.output_dir" in str(_raw(config) | {"hydra": None}):
        if number is not None or not config.get("folder"):
            raise InputError(
                "hydra.runtime.output_dir is known only in a single run with folder=: any other "
                "folder is named after the configuration is complete"
            )
        own.runtime.output_dir = os.path.abspath(os.path.expanduser(config.folder))


def unheeded(own: DictConfig, *, swept: bool) -> Iterator[str]:
    """Yield a notice for each of Hydra's keys that is set in vain."""
    if own.sweeper.get("params") and not swept:
        yield "hydra.sweeper.params is ignored without -m or hydra.mode=MULTIRUN"
    if swept and _raw(own.sweep)["subdir"] not in _UNSET_SUBFOLDERS:
        yield "hydra.sweep.subdir is ignored: a job's folder is named so that a resume finds it"
    if own.job.chdir:
        yield "hydra.job.chdir is not needed: a job writes into its folder, and paths start here"


def _raw(node: DictConfig) -> Any:
    """Return a node's values as they are written, with their interpolations."""
    return OmegaConf.to_container(node)
