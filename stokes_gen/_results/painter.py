"""Have a run's pictures drawn, by a helper process if one was started.

Loading Matplotlib takes longer than the default solve. On a spare core a helper does that while the
run itself loads DOLFINx, and later draws while the run writes its other files.
"""

import gc
import importlib
import os
import pickle
import queue
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from stokes_gen._common import files

_helpers: list[subprocess.Popen[bytes]] = []

_orders: list[tuple[str, tuple[Any, ...]]] = []
"""The pictures that are not yet known to be drawn."""

_waits = True


def start_helper() -> None:
    """Start the helper, unless there is one. It ends when this process does."""
    if not _helpers:
        pipes: Any = {
            "stdin": subprocess.PIPE,
            "stdout": subprocess.PIPE,
            "stderr": subprocess.DEVNULL,
        }
        _helpers.append(
            subprocess.Popen([sys.executable, "-m", __name__], start_new_session=True, **pipes)
        )


def paint(picture: str, *arguments: Any) -> None:
    """Call the function of that name in ``pictures``. If the helper fails, this process tries."""
    _orders.append((picture, arguments))
    for helper in _helpers:
        assert helper.stdin
        with suppress(OSError):
            pickle.dump((picture, arguments, files.claims), helper.stdin)
            helper.stdin.flush()
    if _waits:
        _finish()


@contextmanager
def without_waiting() -> Iterator[Callable[[], None]]:
    """Have ``paint`` return at once, and yield the function that waits for all its pictures.

    That raises what drawing them raises. What is left at the end is drawn if it can be.
    """
    global _waits
    _waits = False
    try:
        yield _finish
    finally:
        _waits = True
        with suppress(Exception):
            _finish()


def _finish() -> None:
    orders, _orders[:] = list(_orders), []
    for picture, arguments in orders:
        if not any(helper.stdout and helper.stdout.read(1) for helper in _helpers):
            getattr(importlib.import_module(f"{__package__}.pictures"), picture)(*arguments)


def _serve() -> None:
    """Draw what is ordered. A thread takes the orders, so that nobody waits to hand one over."""
    orders: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def listen() -> None:
        try:
            while True:
                orders.put(pickle.load(sys.stdin.buffer))
        finally:
            os._exit(0)

    gc.disable()  # It would only slow the imports, and a run has few pictures.
    import numpy  # noqa: F401  # The orders need it too, and two threads must not both load it.

    threading.Thread(target=listen, daemon=True).start()
    from stokes_gen._results import pictures

    pictures.warm_up()
    while True:
        name, values, files.claims = orders.get()
        getattr(pictures, name)(*values)
        os.write(1, b".")


if __name__ == "__main__":
    try:
        _serve()
    finally:
        os._exit(0)
