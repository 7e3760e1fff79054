"""What sets a job's solver apart from the plain one of its name: arguments, options and code."""

import json
import numbers
import os
import shlex
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from stokes_gen._app import own_code
from stokes_gen._app.settings import Settings
from stokes_gen._results.record import RunRecord
from stokes_gen._solver import option_names
from stokes_gen._solver.published import choice

GROUPS = ("pc", "velocity_pc")


def given_options(settings: Settings) -> dict[str, str]:
    """Return the PETSc options of the environment and the job, before anything has read them."""
    outside: list[str] = []
    with suppress(ValueError):
        outside = shlex.split(os.environ.get("PETSC_OPTIONS", ""))
    return option_names.pairs(outside) | option_names.pairs(settings.petsc)


def names(settings: Settings, options: Mapping[str, str]) -> dict[str, Any]:
    """Return ``pc``, ``velocity_pc`` and ``lam`` as they run under some PETSc options."""
    if not settings.options:
        return {}
    return choice.describe(settings.method or settings.problem, settings.options, options)


def recipes(settings: Settings, options: Mapping[str, str]) -> dict[str, dict[str, Any]]:
    """Return the entries of the preconditioners that run, without their names and default λ."""
    gone = choice.replaced(settings.method or settings.problem, options)
    return {
        group: choice.arguments_of(settings.options[group])
        for group in GROUPS
        if group in settings.options and group not in gone
    }


def targets(settings: Settings) -> list[str]:
    """Return the Python functions and classes that a job's configuration names."""
    options = given_options(settings)
    builders = [str(each.get("_target_")) for each in recipes(settings, options).values()]
    return builders + [value for name, value in options.items() if name.endswith("_python_type")]


def code(settings: Settings) -> str | None:
    """Return the digest of the user's own code in a job, if there is any."""
    return own_code.digest(targets(settings))


def describe(
    record: RunRecord, settings: Settings, options: Mapping[str, str], digest: str | None
) -> None:
    """Write into a record which solver ran, given its PETSc options and its code's digest."""
    for name, value in names(settings, options).items():
        setattr(record, name, value)
    record.arguments = {}
    for group, entries in recipes(settings, options).items():
        usual = choice.usual_arguments(group, getattr(record, group))
        for key, value in entries.items():
            if key == "_target_" and not str(value).startswith(choice.HOME):
                continue  # The code's digest tells the user's builders apart.
            if key not in usual or value != usual[key]:
                record.arguments[f"{group}.{key}"] = _plain(value)
    if decisive := option_names.decisive(options):
        record.arguments["petsc"] = option_names.as_text(decisive)
    if digest:
        record.arguments["code"] = digest


def _plain(value: Any) -> float | str:
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        return float(value)
    if isinstance(value, str):
        return value.removeprefix(choice.HOME)
    return json.dumps(value, sort_keys=True, ensure_ascii=False)
