"""A picture of a mesh with its boundaries in colour."""

import re
from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator
from mpl_toolkits import mplot3d  # type: ignore[import-untyped]

from mesh_gen._coarse import CoarseMesh
from mesh_gen._simplex import basis
from mesh_gen._words import printable

_PALETTE = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#8c564b", "#6a3d9a"]
_UNTAGGED = "#444444"
_MOST_IN_LEGEND = 24

type Layer = tuple[str, str, np.ndarray]  # label, colour, indices of exterior facets


def draw(mesh: CoarseMesh, title: str, path: Path) -> None:
    """Draw the cells of a plane mesh, or the boundary of a solid one cut open, into ``path``."""
    groups = [group for group in mesh.boundaries if not group.absence]
    layers = [(str(g), _PALETTE[i % len(_PALETTE)], g.members) for i, g in enumerate(groups)]
    if len(loose := mesh.untagged()):
        layers.append(("untagged", _UNTAGGED, loose))

    figure = Figure(layout="constrained")
    keys = [Patch(color=colour, label=label) for label, colour, _ in layers]
    if mesh.dim == 2:
        width, height = np.ptp(mesh.nodes, axis=(0, 1))
        figure.set_size_inches(10, np.clip(9 * height / width, 1, 8) + 1.4)
        keys += _draw_plane(figure.add_subplot(), mesh, layers)
    else:
        figure.set_size_inches(12, 6)
        for place, azimuth in ((1, -60), (2, 120)):
            axes = figure.add_subplot(1, 2, place, projection="3d", proj_type="ortho")
            _draw_solid(axes, mesh, layers, 25 if place == 1 else -25, azimuth)
    figure.suptitle(printable(title), parse_math=False)
    keys = keys[:_MOST_IN_LEGEND]
    legend = figure.legend(
        keys, [""] * len(keys), loc="outside lower center", ncols=6, frameon=False
    )
    for text, key in zip(legend.get_texts(), keys, strict=True):
        text.set(text=key.get_label(), parse_math=False)  # "_wall" and "$a$" are only names
    figure.savefig(path, dpi=160)


def _draw_plane(axes: Axes, mesh: CoarseMesh, layers: list[Layer]) -> list[Patch]:
    """Draw the cells and the boundaries; return the legend's keys for the regions."""
    steps = 1 if mesh.order == 1 else 6
    side = np.column_stack([np.arange(steps, -1, -1), np.arange(steps + 1)])
    around = np.concatenate([np.roll(np.pad(side[:-1], ((0, 0), (0, 1))), i, 1) for i in range(3)])
    fills, keys = np.tile([0.97, 0.97, 0.97, 1], (len(mesh.cells), 1)), []
    for i, region in enumerate(mesh.regions if len(mesh.regions) > 1 else []):
        fills[region.members] = tint = colormaps["Pastel2"](i % 8)
        keys.append(Patch(color=tint, label=f"region {region}"))
    outlines = basis(mesh.order, around) @ mesh.nodes
    pen = np.clip(20 / np.sqrt(len(mesh.cells)), 0.05, 0.6)
    axes.add_collection(
        PolyCollection(outlines, facecolors=fills, edgecolors="0.4", linewidths=pen)
    )

    curves = basis(mesh.order, side) @ mesh.facet_nodes()
    drawn = np.zeros(len(curves), dtype=int)
    for _, colour, members in layers:
        # Where groups overlap, the later one is thinner, so that both show.
        widths = 3.5 / (1 + 1.5 * drawn[members])
        lines = LineCollection(curves[members], colors=colour, linewidths=widths, capstyle="round")
        axes.add_collection(lines).set_clip_on(False)
        drawn[members] += 1
    axes.set(aspect="equal", xlabel="x", ylabel="y")
    axes.margins(0.02)
    axes.autoscale_view()
    axes.spines[["top", "right"]].set_visible(False)
    return keys


def _draw_solid(
    axes: mplot3d.Axes3D, mesh: CoarseMesh, layers: list[Layer], elevation: float, azimuth: float
) -> None:
    """Draw the facets that face away from the eye: a view into the fluid, past the near walls."""
    corners = mesh.facet_nodes()[:, :3]
    colours = np.empty(len(corners), dtype=object)
    for _, colour, members in layers:
        colours[members] = colour
    cells, opposite = np.divmod(mesh.exterior, 4)
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    normals *= np.sign((normals * (mesh.nodes[cells, opposite] - corners[:, 0])).sum(1))[:, None]
    up, around = np.radians([elevation, azimuth])
    eye = np.array([np.cos(up) * np.cos(around), np.cos(up) * np.sin(around), np.sin(up)])
    facing = normals @ eye / np.linalg.norm(normals, axis=1)
    seen = facing > 0
    fills = to_rgba_array(colours[seen].tolist())[:, :3]
    fills += (1 - fills) * 0.55 * facing[seen, None]
    pen = np.clip(15 / np.sqrt(len(corners)), 0.03, 0.5)
    axes.add_collection3d(
        mplot3d.art3d.Poly3DCollection(
            corners[seen], facecolors=fills, edgecolors="0.2", linewidths=pen
        )
    )
    centres = corners.mean(axis=1)
    for label, _, members in layers:
        if len(shown := members[seen[members]]) and (number := re.search(r"(\d+)\)?$", label)):
            middle = np.linalg.norm(centres[shown] - centres[shown].mean(axis=0), axis=1).argmin()
            box = {"boxstyle": "round,pad=0.15", "color": "white", "alpha": 0.85}
            axes.text(
                *centres[shown[middle]],
                number[1],
                ha="center",
                va="center",
                size=8,
                bbox=box,
                zorder=10,
            )
    low, high = corners.min(axis=(0, 1)), corners.max(axis=(0, 1))
    for name, a, b in zip("xyz", low, high, strict=True):
        axes.set(**{f"{name}lim": (a, b), f"{name}label": name})
        ticks = MaxNLocator(max(2, round(6 * (b - a) / (high - low).max()))).tick_values(a, b)
        getattr(axes, f"set_{name}ticks")(ticks[(ticks > a) & (ticks < b)])
    axes.set_box_aspect(high - low, zoom=0.88)
    axes.view_init(elevation, azimuth)
    axes.grid(False)
