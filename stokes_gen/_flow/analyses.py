"""What a case asks of its steady flow once that is found, such as its stability."""

import importlib
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from types import ModuleType
from typing import Any

from dolfinx import fem

from stokes_gen._common.errors import StokesGenError
from stokes_gen._common.timing import Stopwatch
from stokes_gen._flow.steady.flow import SteadyFlow
from stokes_gen._nonlinear.newton import Progress, StopSearch
from stokes_gen._results.record import ANALYSES, Tree


@dataclass
class Analysis:
    """What one has found. ``analyse(flow, progress)`` in ``_flow/KEY/analysis.py`` returns it.

    Attributes:
        results: What ``result.h5`` stores under its key.
        write: Given the run's folder, and whether fields and pictures are wanted, it writes its
            own files. It is collective.
        failure: A whole message, if it has not found all that was asked.
        seconds: Its wall time.
        fields: The functions that it offers a Python caller, by their names.
        found: Whatever else it keeps for that caller.
    """

    results: Tree = field(default_factory=dict)
    write: Callable[[Path, bool, bool], None] | None = None
    failure: str = ""
    seconds: float = 0.0
    fields: dict[str, fem.Function] = field(default_factory=dict)
    found: Any = None


def check_analyses(flow: SteadyFlow) -> None:
    """Refuse before the solve what an analysis would after it, by its ``check``. Collective."""
    for module in _asked(flow).values():
        module.check(flow)


def analyse(flow: SteadyFlow, progress: Progress | None = None) -> dict[str, Analysis]:
    """Run those that a converged flow's case asks for, and return them by their keys. Collective.

    One that fails, or that ``progress`` stops, says so in its ``failure``. The flow is not lost.
    """
    found, watch = {}, Stopwatch(flow.system.comm)
    for key, module in _asked(flow).items():
        try:
            found[key] = module.analyse(flow, progress)
        except (StokesGenError, StopSearch) as error:
            found[key] = Analysis(failure=f"{key}: {error}")
        found[key].seconds = watch.lap()
    return found


def failures(analyses: dict[str, Analysis]) -> str:
    """Return one message for all that have failed, which is empty if none has."""
    return "; ".join(each.failure for each in analyses.values() if each.failure)


def _asked(flow: SteadyFlow) -> dict[str, ModuleType]:
    keys = (key for key in ANALYSES if getattr(flow.case, key, None))
    return {key: importlib.import_module(f"{__package__}.{key}.analysis") for key in keys}
