"""``python -m stokes_gen`` and ``stokes-gen``."""

import atexit
import faulthandler
import os
import sys
from contextlib import suppress
from typing import NoReturn

from stokes_gen._app.command import run
from stokes_gen._app.imports import can_fork


def main() -> NoReturn:
    """Run the command line, and exit."""
    faulthandler.enable(2)
    try:
        status = run()
    except (MemoryError, ImportError) as error:
        if isinstance(error, ImportError) and "failed to map" not in str(error):
            raise
        raise SystemExit("error: out of memory while the libraries were loading") from None
    if can_fork():  # This process has only supervised, so taking it apart would be time lost.
        atexit._run_exitfuncs()
        with suppress(OSError, ValueError):
            sys.stdout.flush()
        os._exit(status)
    raise SystemExit(status)


if __name__ == "__main__":
    main()
