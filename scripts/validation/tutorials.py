"""The two tutorials on sensitivities, run from their own files."""

import contextlib
import io
import runpy
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from validation.table import Range, Row

_DOCS = Path(__file__).parents[2] / "docs"

_TRUE = {"mu_0": 4.0, "lam": 2.5, "n": 0.4}
"""The fluid whose losses, with a noise of 1%, are the tutorial's data."""


def _run(folder: str, script: str) -> dict[str, Any]:
    with contextlib.chdir(_DOCS / folder), contextlib.redirect_stdout(io.StringIO()):
        return runpy.run_path(script)


def fit() -> Iterator[Row]:
    """Tutorial, a fitted law. Each number must lie within twice the spread that is printed."""
    names = _run("fit", "fit.py")
    found = zip(_TRUE.items(), np.exp(names["fit"].x), names["spreads"], strict=True)
    for (name, true), value, spread in found:
        yield Row(name, value, true, 2 * spread)


def shape() -> Iterator[Range]:
    """Tutorial, a better strut."""
    best = _run("shape", "improve.py")["best"]
    yield Range("the greatest derivative at the optimum", abs(best.jac).max(), (0, 0.01))
    yield Range("flows solved", best.nfev, (1, 20))
