"""A flow's progress: a bar on a terminal, and an occasional line in the log."""

import logging
import time
from datetime import timedelta
from types import TracebackType
from typing import Self

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn

_BAR_SECONDS = 0.2
_LINE_SECONDS = 10.0

log = logging.getLogger("stokes_gen")


class ProgressBar:
    """Shows the time, the CFL number, the iterations of a step and the wall time left.

    Args:
        start: The time at which this run begins.
        end: The time at which it ends.
        draw: Whether this rank may draw a bar. It does so only on a terminal.
    """

    def __init__(self, start: float, end: float, draw: bool) -> None:
        console = Console(stderr=True)
        self._start, self._end, self._drawn = start, end, draw and console.is_terminal
        self._bar = Progress(
            BarColumn(bar_width=None),
            TextColumn("{task.description}"),
            console=console,
            auto_refresh=False,
            transient=True,
            disable=not self._drawn,
        )
        self._task = self._bar.add_task("", total=end)
        self._began = self._shown = time.monotonic()
        self._steps = self._iterations = 0

    def __enter__(self) -> Self:
        if self._drawn:
            self._bar.start()
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        if self._drawn:
            self._bar.stop()

    def update(self, t: float, cfl: float, iterations: int) -> None:
        """Note a step, and show it if the last one shown is old enough."""
        now = time.monotonic()
        self._steps, self._iterations = self._steps + 1, self._iterations + iterations
        if now - self._shown < (_BAR_SECONDS if self._drawn else _LINE_SECONDS):
            return
        left = timedelta(seconds=round((now - self._began) * (self._end - t) / (t - self._start)))
        text = (
            f"t = {t:.4g} of {self._end:g}, CFL {cfl:.2f}, "
            f"{self._iterations / self._steps:.1f} iterations a step, {left} left"
        )
        self._shown, self._steps, self._iterations = now, 0, 0
        if self._drawn:
            self._bar.update(self._task, completed=t, description=text, refresh=True)
        else:
            log.info(text)
