"""List a command's jobs with their size, and run none."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from stokes_gen._app import memory
from stokes_gen._app.console import log
from stokes_gen._app.summary import memory_text
from stokes_gen._app.sweep import Task, budget_of
from stokes_gen._common.text import counted

if TYPE_CHECKING:
    from stokes_gen._app.launchers import Launcher


def list_jobs(tasks: Sequence[Task], queue: "Launcher | None") -> None:
    """Log a table of the jobs: estimated dofs and memory, and what each would ask of a queue."""
    asked = queue.columns if queue else ()
    rows, largest = [["dofs", "memory", "ranks", *asked, "job"]], 0.0
    notes = [(task, "finished" * bool(task.earlier)) for task in tasks]
    if (budget := budget_of(tasks)) is not None:
        notes = [(task, note) for task, note in notes if note] + budget.outlook()
    for task, note in notes:
        settings = task.settings
        dofs, size = memory.estimate(settings, *memory.coarse_size(settings.mesh))
        request = queue.request(settings).values() if queue else ()
        numbers = [f"{float(f'{dofs:.2g}'):,.0f}", memory_text(size), settings.ranks, *request]
        rows.append([*map(str, numbers), task.label + f" ({note})" * bool(note)])
        largest = max(largest, size)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for *cells, label in rows:
        log.info("%s  %s", "  ".join(map(str.rjust, cells, widths)), label)
    log.info(
        "%s, none run. Dofs and memory are estimates for all ranks together; the largest job needs "
        "%s, and this machine has %s free.",
        counted(len(tasks), "job"),
        memory_text(largest),
        memory_text(memory.free_bytes()),
    )
    if budget is not None:
        budget.announce()
