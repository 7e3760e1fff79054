"""Have a run's pictures drawn, by a helper process if one was started.

Loading Matplotlib takes longer than the default solve. On a spare core a helper does that while the
run itself loads DOLFINx, so that nobody waits for it.
"""

import importlib
import os
import pickle
import subprocess
import sys
from contextlib import suppress
from typing import Any

from stokes_gen._common import files

_helpers: list[subprocess.Popen[bytes]] = []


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
    for helper in _helpers:
        assert helper.stdin and helper.stdout
        with suppress(OSError):
            pickle.dump((picture, arguments, files.claims), helper.stdin)
            helper.stdin.flush()
            if helper.stdout.read(1):
                return
    getattr(importlib.import_module(f"{__package__}.pictures"), picture)(*arguments)


if __name__ == "__main__":
    from stokes_gen._results import pictures

    try:
        pictures.warm_up()
        while True:
            name, values, files.claims = pickle.load(sys.stdin.buffer)
            getattr(pictures, name)(*values)
            os.write(1, b".")
    finally:
        os._exit(0)
