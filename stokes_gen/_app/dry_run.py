"""List a command's jobs with their size, and run none."""

from collections.abc import Sequence
from functools import cache
from typing import TYPE_CHECKING

import mesh_gen
from stokes_gen._app import memory
from stokes_gen._app.console import log
from stokes_gen._app.settings import MeshSettings
from stokes_gen._app.summary import memory_text
from stokes_gen._app.sweep import Task
from stokes_gen._common.text import counted

if TYPE_CHECKING:
    from stokes_gen._app.launchers import Launcher


def list_jobs(tasks: Sequence[Task], queue: "Launcher | None") -> None:
    """Log a table of the jobs: estimated dofs and memory, and what each would ask of a queue."""
    asked = queue.columns if queue else ()
    rows, largest = [["dofs", "memory", "ranks", *asked, "job"]], 0.0
    for task in tasks:
        settings = task.settings
        dofs, size = memory.estimate(settings, *_coarse_size(settings.mesh))
        request = queue.request(settings).values() if queue else ()
        numbers = [f"{float(f'{dofs:.2g}'):,.0f}", memory_text(size), settings.ranks, *request]
        rows.append([*map(str, numbers), task.label + " (finished)" * bool(task.earlier)])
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


@cache
def _coarse_size(mesh: MeshSettings) -> tuple[int, int]:
    if mesh.file:
        return mesh_gen.count_cells(mesh.file, regions=mesh.regions, tags=mesh.tags, size=mesh.size)
    return memory.box_cells(mesh)
