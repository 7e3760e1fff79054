"""``python -m stokes_gen`` and ``stokes-gen``."""

import faulthandler
from typing import NoReturn

from stokes_gen._app.command import run


def main() -> NoReturn:
    """Run the command line, and exit."""
    faulthandler.enable(2)
    try:
        status = run()
    except (MemoryError, ImportError) as error:
        if isinstance(error, ImportError) and "failed to map" not in str(error):
            raise
        raise SystemExit("error: out of memory while the libraries were loading") from None
    raise SystemExit(status)


if __name__ == "__main__":
    main()
