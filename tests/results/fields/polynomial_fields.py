"""Fields that Taylor–Hood spaces hold exactly; the script writes and draws them in parallel."""

import mesh_gen  # noqa: F401  # isort: skip

import sys
from pathlib import Path

import numpy as np
from dolfinx import fem
from dolfinx.mesh import GhostMode, create_unit_cube, create_unit_square
from mpi4py import MPI

from stokes_gen import StokesGenError
from stokes_gen._operator.spaces import taylor_hood
from stokes_gen._results.fields.paraview import FieldSeries, write_fields
from stokes_gen._results.fields.picture import draw_flow


def velocity(x, degree, t=1.0):
    return t * np.array([(x[0] + 2 * x[1] - x[2]) ** degree, x[0] ** degree, x[1] * x[2] / 9])


def pressure(x, degree):
    return (x[0] - x[1] + 3 * x[2]) ** (degree - 1)


def fields(dim, degree, t=1.0, mesh=None, n=3):
    create = create_unit_square if dim == 2 else create_unit_cube
    mesh = mesh or create(MPI.COMM_WORLD, *[n] * dim, ghost_mode=GhostMode.shared_facet)
    u, p = map(fem.Function, taylor_hood(mesh, f"P{degree}P{degree - 1}"))
    u.interpolate(lambda x: velocity(x, degree, t)[:dim])
    p.interpolate(lambda x: pressure(x, degree))
    return u, p


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    # Two cells leave a rank empty.
    for name, pair in {"2": fields(2, 3), "3": fields(3, 3), "tiny": fields(2, 3, n=1)}.items():
        write_fields(folder / name, *pair)
        draw_flow(folder / name, *pair, "title")

    u, p = fields(2, 2)
    series = FieldSeries(folder / "second", u.function_space, earlier=folder / "first", until=0.25)
    for t in (0.25, 0.4):
        series.write(t, *fields(2, 2, t, u.function_space.mesh))

    try:
        write_fields(folder / "blocked", u, p)
    except StokesGenError as error:
        (folder / f"error_{MPI.COMM_WORLD.rank}.txt").write_text(str(error))
