"""``python -m stokes_gen`` and ``stokes-gen``."""

import os
from typing import NoReturn

from stokes_gen._app.imports import preload


def main() -> NoReturn:
    """Run the command line, and exit."""
    # Ranks are the only parallelism. NumPy starts its threads as it loads, so this comes first.
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    preload("stokes_gen._app.command")
    from stokes_gen._app.command import run

    raise SystemExit(run())


if __name__ == "__main__":
    main()
