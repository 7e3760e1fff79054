"""The tables and the pictures of a flow that has ended."""

from functools import partial
from pathlib import Path

import numpy as np
from dolfinx import fem

from stokes_gen._common.ranks import on_root
from stokes_gen._flow.simulation import Simulation
from stokes_gen._flow.view import IN_SOLID, RELATIVE
from stokes_gen._operator.faces import cells_and_sides
from stokes_gen._operator.spaces import Indices, Reals
from stokes_gen._results.fields import framing
from stokes_gen._results.fields.evaluation import NodalField
from stokes_gen._results.fields.picture import draw_flow, draw_wall_shear
from stokes_gen._results.fields.walls import write_walls
from stokes_gen._results.history import write_history
from stokes_gen._results.lines import write_line
from stokes_gen._results.record import RunRecord


def write_outputs(flow: Simulation, record: RunRecord, folder: Path, picture: bool) -> None:
    """Write the history, the lines and the walls; perhaps draw them and the fields. Collective."""
    case, comm, history = flow.case, flow.system.comm, record.history
    if history is None or not history.time.size:
        return
    on_root(comm, lambda: write_history(folder, history, plot=picture))
    for name, columns in flow.lines().items():
        on_root(comm, partial(write_line, folder, name, columns, plot=picture))
    if not (picture or case.wall_shear):
        return
    kept = flow.averages.kept
    t = kept.t if kept else history.time[-1]
    if case.time and case.view.time and not kept:
        record.notices += (
            f"view.time: this run did not pass t = {case.view.time:g}, so it shows t = {t:g}",
        )
    u, p, others = flow.functions(kept)
    frame, walls = _frame(flow, u), {name: _facets(flow, name) for name in case.wall_shear}
    if picture:
        title = f"{Path(case.source).stem}, {f't = {t:g}' if case.time else 'steady'}"
        title += "" if record.solved else f" ({record.status})"
        carried, solid = {name: others[name] for name in flow.carried}, others.get(IN_SOLID)
        draw_flow(folder, u, p, title, carried, frame, solid=solid)
        if case.rotation:
            seen = f"{title}, seen from the turning frame"
            draw_flow(folder, others[RELATIVE], p, seen, None, frame, "relative_flow", solid)
        if walls and frame.cut:
            draw_wall_shear(folder, u, title, others, np.concatenate(list(walls.values())))
    if walls:
        others = {name: each for name, each in others.items() if name != IN_SOLID}
        missed = write_walls(folder, u, {"pressure": p} | others, walls, frame.cut, plot=picture)
        record.notices += tuple(
            f"walls.csv lacks {name}, which the picture's cut misses; view.cut chooses another"
            for name in missed
        )


def _facets(flow: Simulation, name: str) -> Indices:
    """Return the cell and the side of each facet, which are the same on the user's own mesh."""
    return cells_and_sides(flow.system.mesh, flow.equations.data.facets(name))


def _frame(flow: Simulation, u: fem.Function) -> framing.Frame:
    """Return what the case's ``view`` asks for. By default that is a body, if there is one."""
    case, view, mesh = flow.case, flow.case.view, u.function_space.mesh
    frame = framing.boxed(u, np.array(view.box) if view.box else None, view.cut)
    if view.box:
        return frame
    position = NodalField.position(mesh)

    def corners(*names: str) -> Reals:
        return position.at_corners(np.concatenate([_facets(flow, name) for name in names]))

    body = corners(*view.around) if view.around else None
    if body is None:
        seam = flow.equations.data.assignment.seam
        measured = dict.fromkeys(n for n in (*case.forces, *case.torques) if not seam(n))
        body = framing.find_body(mesh.comm, frame, [corners(name) for name in measured])
    walls = [n for n in flow.equations.data.boundaries if case.boundaries[n].kind == "wall"]
    if body is None and walls:
        body = framing.find_body(mesh.comm, frame, [corners(*walls)])
    if body is None:
        return frame
    close = bool(view.around) if view.around or view.whole else None
    return framing.around(u, frame, body, view.cut, in_time=bool(case.time), close=close)
