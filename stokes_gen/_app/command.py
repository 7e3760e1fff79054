"""From the command line to an exit status."""

import signal
import sys
from argparse import Namespace
from collections.abc import Sequence

from mesh_gen import MeshError
from stokes_gen._app.console import log, start_logging
from stokes_gen._app.imports import preload, while_loading
from stokes_gen._app.job import Exit, Plan
from stokes_gen._app.world import World
from stokes_gen._common.errors import InputError, StokesGenError

_FOR_JOBS = ("numpy", "stokes_gen._app.running", "scipy.sparse", "ufl", "basix.ufl", "ffcx")
"""These load while Hydra composes the jobs. None starts MPI."""


def run() -> int:
    """Run the command line, and return its exit status."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # Python's own handler cannot break into MPI.
    start_logging(speak=True)
    try:
        world = World()
        start_logging(speak=world.is_root)
        status = _run(sys.argv[1:], world)
    except (StokesGenError, MeshError, OSError) as error:
        log.error("%s", error)
        status = Exit.BAD_INPUT if isinstance(error, InputError | MeshError) else Exit.FAILED
    return int(status)


def _run(words: Sequence[str], world: World) -> int:
    if not (found := while_loading(lambda: _planned(words, world), _FOR_JOBS)):
        return Exit.OK
    preload("stokes_gen._app.running")
    from stokes_gen._app.running import run_plan

    return run_plan(*found, world)


def _planned(words: Sequence[str], world: World) -> tuple[Plan, Namespace] | None:
    """Return the jobs and the arguments, or None if the words only ask a question."""
    preload("stokes_gen._app.arguments")
    from stokes_gen._app.arguments import answer, parse
    from stokes_gen._app.compose import composer
    from stokes_gen._app.planning import plan

    arguments = parse(words)
    if world.share(lambda: answer(arguments)):
        return None
    with composer(arguments) as hydra:
        return plan(hydra, arguments.overrides, arguments.multirun), arguments
