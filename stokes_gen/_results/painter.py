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
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

OTHER = "scalar "
"""What stands before the name of a further field in a view."""

SHEAR_TITLES = {
    "tawss": "Wall shear stress, time average",
    "osi": "Oscillatory shear index",
    "wall_shear": "Wall shear stress",
}

type Curves = dict[str, dict[str, tuple[NDArray[Any], NDArray[Any]]]]
"""By a chart's title and a curve's label, its x and y."""

_helpers: list[subprocess.Popen[bytes]] = []


@dataclass
class View:
    """Images of equal size, complete on rank 0.

    Attributes:
        fields: "speed" and "pressure"; for a flow also "vorticity" (in 3D its component across
            the cut) and the velocity's components "right" and "up", and further scalars.
        covered: Where the domain is.
        light: The brightness of the surface, from 0 to 1.
        caption: What part of the domain is shown.
    """

    fields: dict[str, NDArray[np.float32]]
    covered: NDArray[np.bool_]
    light: NDArray[np.float32]
    caption: str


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
            pickle.dump((picture, arguments), helper.stdin)
            helper.stdin.flush()
            if helper.stdout.read(1):
                return
    getattr(importlib.import_module(f"{__package__}.pictures"), picture)(*arguments)


if __name__ == "__main__":
    from stokes_gen._results import pictures

    try:
        pictures.warm_up()
        while True:
            name, values = pickle.load(sys.stdin.buffer)
            getattr(pictures, name)(*values)
            os.write(1, b".")
    finally:
        os._exit(0)
