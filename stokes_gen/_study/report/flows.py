"""The page of one flow."""

import base64
import io
import itertools
import re
from contextlib import suppress
from pathlib import Path

import numpy as np
import yaml
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import to_rgb
from matplotlib.patches import Patch

from stokes_gen._common.errors import InputError
from stokes_gen._common.text import extent
from stokes_gen._results import analyses
from stokes_gen._results.chart import COLOURS, Legend, place, sheet
from stokes_gen._results.pictures import history_charts
from stokes_gen._results.record import Array, History
from stokes_gen._results.store import read_result
from stokes_gen._study.report import quantities
from stokes_gen._study.report.convergence import Flow
from stokes_gen._study.report.figures import Listing, Picture, Section, panels
from stokes_gen._study.report.runs import Run
from stokes_gen._study.report.tables import Column, Precise, Table, Value, measured

_PICTURES = {
    "flow.png": "The fields.",
    "wall_shear.png": "The shear stress on the walls.",
    "wall_cut.png": "The pressure and the shear stress along the walls' cut with a plane.",
    "shape_gradient.png": "How each quantity changes where a wall moves into the fluid.",
    "spectrum.png": "The rightmost eigenvalues. A mode to the right of the dashed line grows.",
    "line_*.png": "The fields along a line, at the end.",
}
_MOST_BYTES = 2**23
_MOST_NAMES = 2 * len(COLOURS)


def load(run: Run, root: Path) -> Flow:
    """Add the history and the case to a run. One from a summary has no history."""
    config, history = run.config, None
    with suppress(InputError):
        history = read_result(root / run.folder).history
    case = config.get("resolved_case")
    name = Path(str(config.get("case") or run.record.mesh or "flow")).stem
    return Flow(run, history, case if isinstance(case, dict) else {}, name)


def sections(flow: Flow, root: Path, suffix: str) -> list[Section]:
    """Return all that there is to show. The tables' and figures' names end in ``suffix``."""
    record, history = flow.run.record, flow.history
    said: list[list[Value]] = [[each] for each in (record.message, *record.notices) if each]
    notices = Table(f"remarks{suffix}", "", [Column("notice", text=True)], said)
    text = yaml.safe_dump(flow.case, sort_keys=False, allow_unicode=True, default_flow_style=None)
    text = re.sub(r"'([-+.\w]+)'", r"\1", text)  # A case's numbers are kept as text.
    found = [
        Section("quantities", "Quantities", "", [*quantities.of_run(flow, suffix)]),
        *(_analysis(flow, key, suffix) for key in record.analyses),
        Section("problems", "Notices", "", [notices] * bool(said)),
        Section("rounds", "Refinement", "", quantities.of_rounds(record, suffix)),
        Section("results", "Results", "", [*_results(flow, suffix)]),
        Section("pictures", "Pictures", "", [*_pictures(root / flow.run.folder)]),
    ]
    if history and history.time.size > 1:
        charts = panels(f"history{suffix}", "", history_charts(history), signed=True)
        found.append(Section("histories", "Histories", "", [*charts]))
    if history and history.time.size and history.flow_rates:
        found.append(Section("balance", "Mass balance", "", [_balance(history, suffix)]))
    found.append(Section("mesh", "Mesh", _size(flow), [*_mesh(flow, suffix)]))
    return [*found, Section("case", "Case", "", [Listing(text)] * bool(flow.case))]


def _analysis(flow: Flow, key: str, suffix: str) -> Section:
    rows: list[list[Value]] = [[*each] for each in analyses.lines(flow.run.record, key).items()]
    columns = [Column("result", text=True), Column("value", text=True)]
    return Section(key, key.capitalize(), "", [Table(f"{key}{suffix}", "", columns, rows)])


def _results(flow: Flow, suffix: str) -> list[Table]:
    record, values = flow.run.record, flow.measurements
    rows: list[list[Value]] = [[name, measured(record, Precise(v))] for name, v in values.items()]
    columns = [Column("quantity", text=True), Column("value")]
    timed = flow.history and flow.history.time.any()
    caption = f"At t = {flow.history.time[-1]:g}." if flow.history and timed else "The steady flow."
    return [Table(f"results{suffix}", caption, columns, rows)] if rows else []


def _pictures(folder: Path) -> list[Picture]:
    found = []
    for pattern, caption in _PICTURES.items():
        for path in sorted(folder.glob(pattern)):
            with suppress(OSError):
                if not path.is_symlink() and path.is_file() and path.stat().st_size < _MOST_BYTES:
                    found.append(Picture(caption, base64.b64encode(path.read_bytes()).decode()))
    return found


def _balance(history: History, suffix: str) -> Table:
    # A quantity may have added a part of a boundary, which is not in the outline.
    outlined = history.outline and history.outline.keys() <= history.flow_rates.keys()
    parts = list(history.outline if outlined else history.flow_rates)
    t, rates = history.time, np.array([history.flow_rates[name] for name in parts])
    rows: list[list[Value]] = []
    for name, rate in zip([*parts, "sum"], [*rates, rates.sum(axis=0)], strict=True):
        more = [np.trapezoid(rate, t) / np.ptp(t), rate.min(), rate.max()] if t.size > 1 else []
        rows.append([name, *(Precise(value) for value in (rate[-1], *more))])
    names = ["last", "mean", "least", "most"] if t.size > 1 else ["flow rate"]
    caption = "The flow out through each boundary."
    if (inflow := np.nan_to_num(abs(rates).sum(axis=0)).max() / 2) > 0:
        worst = np.nan_to_num(abs(rates.sum(axis=0))).max() / inflow
        caption += f" Their sum is at most {worst:.1e} of the largest flow through the domain."
    columns = [Column("boundary", text=True), *map(Column, names)]
    return Table(f"balance{suffix}", caption, columns, rows)


def _size(flow: Flow) -> str:
    record = flow.run.record
    if not (record.cells and record.dofs and record.volume):
        return ""
    cells, measure = ("triangles", "area") if record.dim == 2 else ("tetrahedra", "volume")
    return (
        f"{record.mesh}: {record.cells:,} {cells} with the {measure} {record.volume:.6g}. The "
        f"element {record.element} has {record.dofs:,} unknowns on them."
    )


def _mesh(flow: Flow, suffix: str) -> list[Table | Picture]:
    outline = {n: x for n, x in (flow.history.outline if flow.history else {}).items() if x.size}
    if not outline:
        return []
    rows: list[list[Value]] = [
        [name, len(x), extent(np.array([x.min(axis=(0, 1)), x.max(axis=(0, 1))], float))]
        for name, x in outline.items()
    ]
    columns = [Column("boundary", text=True), Column("facets"), Column("extent", text=True)]
    caption = "The boundary's facets, drawn straight."
    return [Picture(caption, _drawn(outline)), Table(f"boundaries{suffix}", "", columns, rows)]


def _drawn(outline: dict[str, Array]) -> str:
    """Draw a plane boundary, or a solid one from two opposite sides."""
    x = np.concatenate(list(outline.values())).astype(float)
    pairs = list(zip(outline, itertools.cycle(COLOURS)))
    colours = np.repeat([to_rgb(c) for _, c in pairs], [len(each) for each in outline.values()], 0)
    legend = Legend(list(outline)[:_MOST_NAMES], 1100)
    with sheet(1100, 410 + legend.height) as figure:
        views = [1] if x.shape[2] == 2 else [1, -1]
        for k, side in enumerate(views):
            axes = place(figure, 66 + 506 * k, 18, 968 / len(views), 340)
            axes.set(aspect="equal", xlabel="x", ylabel="y")
            if x.shape[2] == 2:
                axes.add_collection(LineCollection(list(x), colors=colours, linewidths=2.5))
            else:
                axes.add_collection(_shaded(x, colours, side))
                axes.set_axis_off()
            axes.autoscale_view()
        legend.draw(axes, [Patch(color=colour) for _, colour in pairs[:_MOST_NAMES]], 42, 400)
        figure.savefig(png := io.BytesIO(), format="png", dpi=72)
    return base64.b64encode(png.getvalue()).decode()


def _shaded(x: Array, colours: Array, side: int) -> PolyCollection:
    eye = np.array([[0.85, 0.0, -0.53], [-0.18, 0.94, -0.29], [0.5, 0.34, 0.8]]) * [
        [side],
        [1],
        [side],
    ]
    seen = x[..., np.argsort(-np.ptp(x, axis=(0, 1)), kind="stable")] @ eye.T
    normals = np.cross(seen[:, 1] - seen[:, 0], seen[:, 2] - seen[:, 0])
    light = abs(normals[:, 2:]) / np.linalg.norm(normals, axis=1, keepdims=True)
    order, fills = np.argsort(seen[..., 2].mean(axis=1)), colours + (1 - colours) * 0.55 * light
    pen = float(np.clip(15 / np.sqrt(len(x)), 0.03, 0.5))
    return PolyCollection(
        list(seen[order, :, :2]), facecolors=fills[order], edgecolors="0.2", linewidths=pen
    )
