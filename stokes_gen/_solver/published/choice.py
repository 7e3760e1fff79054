"""From the value of ``pc`` or ``velocity_pc`` to the function that builds it. Needs no DOLFINx.

The files in ``conf/pc`` and ``conf/velocity_pc`` are the only list of preconditioners. In each,
``_target_`` names a builder, ``lam`` (for ``pc``) is the default λ, and every other key is a
keyword argument of the builder.
"""

import importlib
import inspect
import math
import numbers
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from stokes_gen._common.conf_folder import CONF
from stokes_gen._common.errors import InputError

type Choice = str | Mapping[str, Any] | Callable[..., Any]
"""A name from the configuration, the contents of such a file, or a builder."""

HOME, FIRST_HOME = f"{__package__}.", "stokes_gen._preconditioners."
"""Where the shipped builders are, and what users' files and sweeps' folders may call that."""

DEFAULT_PC = "C0_lambda_2vc"
DEFAULT_VELOCITY_PC = "A3_2vc"

_FACTORISED = ("schur", "coupled", "coupled_incomplete")
_VELOCITY = ("velocity", "velocity_nonsolenoidal")


@dataclass(frozen=True)
class Recipe:
    """A preconditioner that is ready to be built.

    Attributes:
        name: Its name in results.
        builder: ``builder(blocks, **arguments)`` returns a function ``apply(r, z)``.
        lam: The λ that it is meant for.
        notices: Says so if it bears a shipped name but differs from that file.
    """

    name: str
    builder: Callable[..., Any]
    arguments: Mapping[str, Any]
    lam: float = 0.0
    notices: tuple[str, ...] = ()


def names(group: str) -> list[str]:
    """Return the shipped choices of "pc" or "velocity_pc"."""
    return sorted(file.stem for file in (CONF / group).glob("*.yaml"))


def resolve(group: str, choice: Choice) -> Recipe:
    """Return the recipe that a value of "pc" or "velocity_pc" stands for."""
    if isinstance(choice, str) and choice in names(group):
        entries = {"name": choice, **_shipped(group, choice)}
    elif isinstance(choice, Mapping):
        entries = dict(choice)
    elif callable(choice):
        entries = {"_target_": choice}
    else:
        raise InputError(f"unknown {group} {choice!r}; choose from {', '.join(names(group))}")

    if isinstance(target := entries.get("_target_"), str):
        entries["_target_"] = target.replace(FIRST_HOME, HOME)
    name, notices = entries.pop("name", None), []
    if name in names(group) and entries != _shipped(group, name):
        notices.append(f"variant: {group}={name} runs with settings other than the published ones")
    builder = _builder(group, entries.pop("_target_", None))
    name = str(name or getattr(builder, "__name__", "custom"))
    lam = augmentation(entries.pop("lam", 0)) if group == "pc" else 0.0
    try:
        inspect.signature(builder).bind("blocks", **entries)
    except TypeError as error:
        raise InputError(f"{group}={name} does not fit its builder: {error}") from None
    return Recipe(name, builder, entries, lam, tuple(notices))


def augmentation(lam: Any) -> float:
    """Return a valid λ as a float."""
    if not isinstance(lam, numbers.Real) or not 0 <= float(lam) < math.inf:
        raise InputError(f"lam must be a finite number, zero or more, not {lam!r}")
    return float(lam)


def replaced(kind: str, petsc: Mapping[str, str]) -> dict[str, str]:
    """Return a name for what PETSc's options put in the place of "pc" or "velocity_pc"."""
    prefixes = (
        {"pc": "fieldsplit_p_", "velocity_pc": "fieldsplit_u_"} if kind in _FACTORISED else {}
    )
    if kind in ("projection", *_VELOCITY):
        prefixes = {"velocity_pc": ""}
    chosen = {group: petsc.get(f"{prefix}pc_type") for group, prefix in prefixes.items()}
    return {group: f"petsc_{value}" for group, value in chosen.items() if value}


def arguments_of(entries: Mapping[str, Any]) -> dict[str, Any]:
    """Return the builder and its arguments from the contents of a preconditioner's file."""
    arguments = {key: value for key, value in entries.items() if key not in ("name", "lam")}
    if isinstance(target := arguments.get("_target_"), str):
        arguments["_target_"] = target.replace(FIRST_HOME, HOME)
    return arguments


def usual_arguments(group: str, name: str | None) -> dict[str, Any]:
    """Return those of a shipped preconditioner. Any other has none."""
    return arguments_of(_shipped(group, str(name))) if name in names(group) else {}


def describe(
    kind: str, options: Mapping[str, Any], petsc: Mapping[str, str] | None = None
) -> dict[str, Any]:
    """Return ``pc``, ``velocity_pc`` and ``lam`` as a method or component problem would run them.

    Those that it does not use are None. No builder is imported, so this is cheap and can describe
    a run that failed.

    Args:
        petsc: PETSc's options, which may replace a preconditioner.
    """
    schur, velocity = kind in _FACTORISED, kind in _VELOCITY
    pc, velocity_pc, lam = (
        options.get("pc", DEFAULT_PC),
        options.get("velocity_pc"),
        options.get("lam"),
    )
    if lam is None and velocity:
        lam = 1.0
    elif lam is None:
        entries = _shipped("pc", pc) if isinstance(pc, str) and pc in names("pc") else pc
        lam = entries.get("lam", 0) if isinstance(entries, Mapping) else 0
    uses_velocity = schur or velocity or kind == "projection"
    return {
        "pc": _name(pc) if schur or kind.startswith("pressure_") else None,
        "velocity_pc": _name(velocity_pc or DEFAULT_VELOCITY_PC) if uses_velocity else None,
        "lam": augmentation(lam) if schur or velocity else None,
    } | replaced(kind, petsc or {})


def _name(choice: Choice) -> str:
    if isinstance(choice, Mapping):
        return str(choice.get("name") or "custom")
    return choice if isinstance(choice, str) else getattr(choice, "__name__", "custom")


@cache
def _shipped(group: str, name: str) -> dict[str, Any]:
    from omegaconf import OmegaConf  # slow to import, and the default method needs none

    return {str(k): v for k, v in OmegaConf.load(CONF / group / f"{name}.yaml").items()}


def _builder(group: str, target: Any) -> Callable[..., Any]:
    if callable(target):
        return target
    module, _, function = str(target or "").rpartition(".")
    if not module or module.startswith("."):
        raise InputError(f"{group} needs `_target_: module.function`, not {target!r}")
    # An installed command, unlike `python -m`, does not look for modules in the working folder.
    sys.path.append(str(Path.cwd()))
    try:
        builder = getattr(importlib.import_module(module), function, None)
    except (ImportError, SyntaxError) as error:
        raise InputError(
            f"{group}: cannot import {module} from the working folder or PYTHONPATH: {error}"
        ) from None
    finally:
        sys.path.pop()
    if not callable(builder):
        raise InputError(f"{group}: the module {module} has no function {function!r}")
    return builder
