"""Run folders: a new one for each run, one owner at a time, and no result overwritten."""

import errno
import fcntl
import itertools
import os
import re
import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import datetime
from pathlib import Path
from typing import TextIO

from stokes_gen._common.errors import InputError
from stokes_gen._common.files import BusyError as BusyError
from stokes_gen._common.files import owning, writing

OUTPUTS = Path("outputs")
LOG = "run.log"
CONFIG = ".hydra/config.yaml"

_PRODUCTS: tuple[str, ...] = (
    "result.h5",
    "checkpoint",
    "fields",
    "history",
    "solution.png",
    "flow.png",
    "relative_flow.png",
)
_PRODUCTS += ("wall_shear.png", "wall_cut.png", "walls.csv", "adapted.msh", "shape_gradient")
_PRODUCTS += ("spectrum.png",)
# The ranks of a killed run hold on to their lock for a moment.
_PATIENCE_SECONDS = 3.0


def new_folder() -> Path:
    """Create outputs/DATE/TIME, with a number after it if that second is taken."""
    day, second = datetime.now().strftime("%Y-%m-%d %H-%M-%S").split()
    for number in itertools.count(1):
        folder = OUTPUTS / day / (second if number == 1 else f"{second}_{number}")
        with writing(folder.absolute()):
            folder.parent.mkdir(parents=True, exist_ok=True)
            try:
                folder.mkdir()
            except FileExistsError:
                continue
        break
    return folder


@contextmanager
def claimed(folder: Path) -> Iterator[TextIO]:
    """Open the folder's log, whose lock makes this process the owner until it leaves or dies."""
    with writing(folder.absolute()):
        folder.mkdir(parents=True, exist_ok=True)
        if not os.access(folder, os.W_OK):
            raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))
        log = (folder / LOG).open("a", encoding="utf-8", errors="backslashreplace")
    try:
        deadline = time.monotonic() + _PATIENCE_SECONDS
        while not _try_lock(log):
            if time.monotonic() > deadline:
                raise BusyError(f"another run is writing to {folder}")
            time.sleep(0.05)
        with owning(folder):
            yield log
    finally:
        with suppress(OSError):  # On a full disk, closing fails as writing did.
            log.close()


def _try_lock(file: TextIO) -> bool:
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return not isinstance(error, BlockingIOError)  # Some cluster file systems have no locks.
    return True


def products(folder: Path) -> list[str]:
    """Return the names of the results, fields and checkpoints in a folder."""
    names = os.listdir(folder) if os.path.isdir(folder) else []
    lines = [name for name in names if re.fullmatch(r"line_.*\.(csv|png)", name)]
    own = [name for name in names if name.startswith(_PRODUCTS)]
    return sorted(own + lines * bool(own))


def refuse_used(folder: Path) -> None:
    """Refuse a folder in which a new run would replace something."""
    if found := products(folder):
        raise InputError(f"{folder} already holds {found[0]}; choose another folder, or remove it")


def discard_unused(folder: Path) -> None:
    """Remove a folder that ``new_folder`` made, if its run was refused before any result."""
    if not products(folder):
        shutil.rmtree(folder, ignore_errors=True)
