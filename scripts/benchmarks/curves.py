"""A picture of error against time."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator


def draw(
    plot: Path,
    curves: Mapping[str, Sequence[tuple[float, float]]],
    error: str,
    targets: Sequence[float],
) -> None:
    """Draw pairs of seconds and errors. Names that agree up to a comma share a colour."""
    figure = Figure(figsize=(8, 4.2), layout="constrained")
    axes = figure.add_subplot(xlabel="Seconds from the mesh to the answer", ylabel=error)
    families = list(dict.fromkeys(name.split(",")[0] for name in curves))
    for colour, family in enumerate(families):
        members = [name for name in curves if name.startswith(family) and curves[name]]
        for name, marker in zip(members, "os^v", strict=False):
            seconds, errors = zip(*curves[name], strict=True)
            axes.loglog(seconds, errors, f"C{colour}{marker}-", label=name, markersize=4)
    for target in targets:
        axes.axhline(target, color="grey", linestyle=":", linewidth=1)
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter("")
    figure.legend(loc="outside right center", frameon=False)
    plot.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(plot, metadata={"Date": None} if plot.suffix == ".svg" else None)
