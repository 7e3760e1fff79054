"""The solver that the others are measured against."""

import re
from collections.abc import Sequence
from dataclasses import replace

from stokes_gen._common.errors import InputError
from stokes_gen._common.text import brief
from stokes_gen._study.report.arguments import typed
from stokes_gen._study.report.runs import METHOD_1, METHOD_2, Run, Solver, grouped

_PREFERRED = [
    Solver(method="fast"),
    METHOD_1,
    *reversed(METHOD_2),
    Solver("velocity", velocity_pc="A3_2vc", lam=1.0),
    Solver("velocity_nonsolenoidal", velocity_pc="A3_2vc", lam=1.0),
]
"""The default solver, and then the paper's best."""

_KEYS = ("method", "pc", "velocity_pc", "lam", "label", "experiment")
_MOST_NAMED = 8


def with_baselines(runs: Sequence[Run], choice: str | None = None) -> list[Run]:
    """Give each distinct run the baseline's run on the same mesh, μ and ranks, if there is one.

    Args:
        choice: The baseline's name or folder, or words such as "pc=ilu pc.fill=0". Each problem
            and setting otherwise takes the first preferred solver that converged on it.

    Raises:
        InputError: If the choice fits no solver, or several on one problem.
    """
    candidates = _chosen(runs, choice) if choice else runs
    found: dict[object, list[Run]] = {}
    families = grouped(candidates, lambda r: (r.solver.problem, r.point.setting, r.point.element))
    for family in families.values():
        solvers = grouped(family, lambda run: (run.solver, run.name))
        if choice and len(solvers) > 1:
            raise InputError(f"--baseline {brief(choice)} fits several solvers: {_names(family)}")
        found |= grouped(min(solvers.values(), key=_rank), lambda r: (r.solver.problem, r.place))

    def baseline(run: Run) -> Run | None:
        near = found.get((run.solver.problem, run.place), [])
        return min(near, key=lambda other: other.point != run.point, default=None)

    return [replace(run, baseline=baseline(run)) for run in runs]


def _rank(runs: list[Run]) -> tuple[bool, int, int]:
    solver = replace(runs[0].solver, element="P2P1")
    converged = sum(run.record.converged for run in runs)
    return not converged, [*_PREFERRED, solver].index(solver), -converged


def _chosen(runs: Sequence[Run], choice: str) -> list[Run]:
    wanted = _plain(choice)
    named = [run for run in runs if wanted == _plain(", ".join(run.name)) or _is_in(run, choice)]
    fitting = named or [run for run in runs if wanted == _plain(run.record.label or "")]
    fitting = fitting or [run for run in runs if all(_fits(run, w) for w in wanted.split())]
    if not fitting:
        raise InputError(f"--baseline {brief(choice)} fits none of these solvers: {_names(runs)}")
    solvers = {(run.solver, run.name) for run in fitting}
    return [run for run in runs if (run.solver, run.name) in solvers]


def _plain(text: str) -> str:
    return " ".join(re.sub(r"\s*=\s*", "=", text).replace(",", " ").casefold().split())


def _is_in(run: Run, folder: str) -> bool:
    return any(f"/{folder.rstrip('/')}".endswith(f"/{each.folder}") for each in run.repeats)


def _fits(run: Run, word: str) -> bool:
    """Return whether a run has a key with that value, or a method or preconditioner so called."""
    values = {key: getattr(run.record, key) for key in _KEYS}
    values["velocity_solve"] = run.solver.reading
    key, _, wanted = word.rpartition("=")
    if not key:
        return word in (str(values[key]).casefold() for key in ("method", "pc", "velocity_pc"))
    argument = run.argument(key)
    value = argument.value if argument else values.get(key)
    if isinstance(value, int | float):
        return wanted in (typed(value), f"{value:g}", repr(value))
    return value is not None and _plain(value) == wanted


def _names(runs: Sequence[Run]) -> str:
    names = list(dict.fromkeys(", ".join(run.name) for run in runs))
    return "; ".join(names[:_MOST_NAMED]) + "; …" * (len(names) > _MOST_NAMED) or "there are none"
