"""``python -m stokes_gen`` and ``stokes-gen``."""

from typing import NoReturn

from stokes_gen._app.imports import preload


def main() -> NoReturn:
    """Run the command line, and exit."""
    preload("stokes_gen._app.command")
    from stokes_gen._app.command import run

    raise SystemExit(run())


if __name__ == "__main__":
    main()
