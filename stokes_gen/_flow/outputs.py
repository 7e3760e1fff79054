"""The tables and the pictures of a flow that has ended."""

from functools import partial
from pathlib import Path

from stokes_gen._common.ranks import on_root
from stokes_gen._flow.simulation import Simulation
from stokes_gen._results.fields.picture import draw_flow, draw_wall_shear
from stokes_gen._results.history import write_history
from stokes_gen._results.lines import write_line
from stokes_gen._results.record import RunRecord


def write_outputs(flow: Simulation, record: RunRecord, folder: Path, picture: bool) -> None:
    """Write the history and the lines, and perhaps draw them and the last fields. Collective."""
    case, comm = flow.case, flow.system.comm
    history = record.history
    if history is not None and history.time.size:
        on_root(comm, lambda: write_history(folder, history, plot=picture))
        for name, columns in flow.lines().items():
            on_root(comm, partial(write_line, folder, name, columns, plot=picture))
    if history is not None and history.time.size and picture:
        when = "steady" if case.time is None else f"t = {history.time[-1]:g}"
        state = "" if record.converged else f" ({record.status})"
        u, p, others = flow.functions()
        title = f"{Path(case.source).stem}, {when}{state}"
        draw_flow(folder, u, p, title, {name: others[name] for name in flow.carried})
        if walls := flow.measurements.surfaces.walls:
            faces = dict(zip(case.wall_shear, walls.faces, strict=True))
            draw_wall_shear(
                folder, u, title, others, {name: (f.cells, f.corners) for name, f in faces.items()}
            )
