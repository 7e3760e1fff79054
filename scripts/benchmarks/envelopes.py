"""Times at equal true error, read off curves whose errors may be small by luck."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from benchmarks.tables import markdown

ADAPTIVE = "accuracy"
"""The name of the curve with which the others are compared."""


class Point(NamedTuple):
    """One mesh's result, with its relative error."""

    seconds: float
    dofs: int
    error: float


type Curves = Mapping[str, Sequence[Point]]
"""Each has its coarsest mesh first. Names that agree up to a comma are of one solver."""


def envelope(points: Sequence[Point]) -> list[Point]:
    """Give each mesh the greatest error of itself and all finer ones."""
    return [p._replace(error=max(q.error for q in points[k:])) for k, p in enumerate(points)]


def seconds_to(points: Sequence[Point], error: float) -> float:
    """Return when the envelope falls to an error, on logarithmic axes, or else infinity."""
    points = envelope(points)
    within = next((k for k, each in enumerate(points) if each.error <= error), None)
    if within is None:
        return math.inf
    seconds, _, errors = np.log(points[max(within - 1, 0) : within + 1]).T
    between = math.exp(np.interp(-math.log(error), -errors, seconds))
    return min(between, *(each.seconds for each in points[within:]))


def table(curves: Curves) -> str:
    """Compare each solver's best curve with the adaptive one, down to the least error of both."""
    ours, rows = curves[ADAPTIVE], []
    for solver in _solvers(curves)[1:]:
        own = {name: points for name, points in curves.items() if _solver(name) == solver}
        least = max(ours[-1].error, min(points[-1].error for points in own.values()))
        for error in (*(10.0**-k for k in range(2, math.ceil(-math.log10(least)))), least):
            theirs, name = min((seconds_to(points, error), name) for name, points in own.items())
            mine = seconds_to(ours, error)
            rows.append(
                [f"{error:.1e}", name, f"{theirs:.3g}", f"{mine:.3g}", f"{theirs / mine:.2g}"]
            )
    return markdown(["True error", "Peer at its best", "Peer, s", f"{ADAPTIVE}, s", "Ratio"], rows)


def draw(plot: Path, panels: Mapping[str, Curves]) -> None:
    """Draw each result as a mark, and each envelope as a line."""
    figure = Figure(figsize=(3.6 * max(len(panels), 2), 4.8), layout="constrained")
    everyone = {name: points for curves in panels.values() for name, points in curves.items()}
    solvers, names, lines = _solvers(everyone), sorted(everyone), {}
    row = figure.subplots(1, len(panels), squeeze=False)[0]
    for axes, (title, curves) in zip(row, panels.items(), strict=True):
        for name, points in curves.items():
            colour = f"C{solvers.index(_solver(name))}"
            marker = "os^vDPX*"[[n for n in names if _solver(n) == _solver(name)].index(name)]
            seconds, _, errors = np.transpose(points)
            bounds = [each.error for each in envelope(points)]
            axes.loglog(seconds, bounds, colour, linewidth=2.5 if name == ADAPTIVE else 1)
            (lines[name],) = axes.loglog(seconds, errors, colour + marker, markersize=4)
        axes.set(title=title, xlabel="Seconds from the geometry to the answer")
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_formatter("")
    row[0].set_ylabel("True relative error")
    names.sort(key=lambda name: solvers.index(_solver(name)))
    marks = [lines[name] for name in names]
    figure.legend(marks, names, loc="outside lower center", ncols=4, frameon=False)
    plot.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(plot, metadata={"Date": None} if plot.suffix == ".svg" else None)


def _solver(name: str) -> str:
    return name.split(",")[0]


def _solvers(curves: Curves) -> list[str]:
    return list(dict.fromkeys([ADAPTIVE, *map(_solver, curves)]))
