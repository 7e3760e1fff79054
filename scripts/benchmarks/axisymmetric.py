"""Time a round nozzle on a half plane, beside the same nozzle in 3D. Run it on idle cores."""

import argparse
import statistics
import sys
from collections.abc import Sequence

import numpy as np

from benchmarks.release_entries import ROOT, Entry
from benchmarks.release_trees import Run, RunError, Tree
from benchmarks.tables import markdown

_CASE, _SOLID = ROOT / "conf/examples/nozzle.yaml", ROOT / "scripts/validation/cases/nozzle_3d.geo"
_IN_SPACE = f"mesh.file={_SOLID}", "geometry=plane", "probes.throat=[4,0,0]"

_COMPARED = "pressures/inlet", "forces/wall", "wall_shear/wall", "probes/throat/velocity"

_FINEST = 0.02
"""The cell size of the half plane against which errors are measured."""

_HEADER = ["Cell size", "Mesh", "Dofs", "Iterations", "Error", "Solver, s", "Command, s"]


def _run(tree: Tree, size: float, solid: bool) -> Run:
    return tree.run(Entry((f"parameters.h={size}", *_IN_SPACE * solid), _CASE), whole=True)


def _values(run: Run) -> np.ndarray:
    return np.array([np.ravel(run.history[path][-1])[0] for path in _COMPARED])


def _rows(tree: Tree, size: float, rounds: int, exact: np.ndarray) -> list[list[str]]:
    """Return the half plane's, the solid's, and their ratio."""
    turns = [[_run(tree, size, solid) for solid in (False, True)] for _ in range(rounds)]
    rows, times = [], []
    for name, runs in zip(("half plane", "3D"), zip(*turns, strict=True), strict=True):
        times.append(
            [statistics.median(getattr(e, key) for e in runs) for key in ("seconds", "wall")]
        )
        error = abs(_values(runs[0]) / exact - 1).max()
        counts = f"{runs[0].dofs:,}", str(runs[0].iterations), f"{error:.2%}"
        rows.append([f"{size:g}", name, *counts, *(f"{each:.3g}" for each in times[-1])])
    return [
        *rows,
        ["", "ratio", "", "", "", *(f"{b / a:.1f}" for a, b in zip(*times, strict=True))],
    ]


def main(argv: Sequence[str]) -> int:
    """Print the table; return 1 if a run fails."""
    parser = argparse.ArgumentParser(prog="scripts/benchmark axisymmetric", description=__doc__)
    add = parser.add_argument
    add("sizes", nargs="*", type=float, default=[0.12, 0.08], help="those of both meshes' cells")
    add("--rounds", type=int, default=3, help="the runs of which each time is the median")
    arguments = parser.parse_args(argv)
    try:
        tree = Tree(ROOT)
        exact = _values(_run(tree, _FINEST, False))
        _run(tree, 0.3, True)  # This fills the cache of compiled code.
        rounds = max(arguments.rounds, 1)
        rows = [row for size in arguments.sizes for row in _rows(tree, size, rounds, exact)]
    except RunError as error:
        print(f"benchmark: {error}", file=sys.stderr)
        return 1
    print(markdown(_HEADER, rows))
    return 0
