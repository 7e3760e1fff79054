"""Flows whose linear systems are hard for the default solver's preconditioners."""

import math

import numpy as np
import pytest
from dolfinx.mesh import create_box, create_rectangle
from mpi4py import MPI

from stokes_gen import Flow
from stokes_gen._solver.fast import tuning


def graded(dim=2):
    """Return [0, 2] × [0, 1], or a box on it, with thin cells along y = 0."""
    if dim == 2:
        mesh = create_rectangle(MPI.COMM_SELF, [[0, 0], [2, 1]], (16, 12))
    else:
        mesh = create_box(MPI.COMM_SELF, [[0, 0, 0], [2, 1, 1]], (6, 12, 2))
    y = mesh.geometry.x[:, 1]
    y[:] = np.interp(12 * y, [0, 2, 4, 6, 12], [0, 0.02, 0.06, 0.2, 1])
    return mesh


def turned(x, y):
    return 0.8 * x - 0.6 * y, 0.6 * x + 0.8 * y


def bent(x, y):
    return (2 - y) * np.sin(x / 2), 2 - (2 - y) * np.cos(x / 2)


SHAPES = {
    "flat": (lambda x, y: (x, y), "x", "y"),
    "turned": (turned, "0.8*x + 0.6*y", "0.8*y - 0.6*x"),
    "bent": (bent, "2*atan2(x, 2 - y)", "2 - sqrt(x^2 + (2 - y)^2)"),
}


@pytest.mark.parametrize(
    ("dim", "shape", "time"),
    [
        *[(2, shape, "steady") for shape in SHAPES],
        (2, "turned", {"end": 0.02, "step": 0.01}),
        (3, "turned", "steady"),
    ],
)
def test_slip_beside_stretched_cells_costs_what_a_wall_does(monkeypatch, dim, shape, time):
    move, along, across = SHAPES[shape]
    mesh, degrees, widen = graded(dim), [], tuning.for_spectrum
    mesh.geometry.x[:, :2] = np.column_stack(move(*mesh.geometry.x.T[:2]))

    def watched(*arguments):
        degrees.append(widen(*arguments).degree)
        return widen(*arguments)

    monkeypatch.setattr(tuning, "for_spectrum", watched)
    where = {"inlet": f"abs({along}) < 1e-9", "outlet": f"abs({along} - 2) < 1e-9"}
    case = {"equations": "stokes", "mu": 1, "time": time, "where": where}
    where["top"], iterations, highest = f"abs({across} - 1) < 0.003", [], []
    for top in ("wall", "slip"):
        boundaries = {"inlet": {"flow_rate": 1}, "outlet": "outflow", "top": top, "default": "wall"}
        flow = Flow(mesh, case | {"boundaries": boundaries})
        flow.run()
        iterations.append(flow.history["iterations"].sum())
        highest.append(max(degrees))
    assert highest[1] <= highest[0] + 1 and iterations[1] <= 1.2 * iterations[0]


@pytest.mark.parametrize("least", [1e-7, 0, math.nan])
def test_no_eigenvalue_makes_a_smoother_endless(least):
    smoother = tuning._row("stretched 3D P3").velocity
    assert tuning.for_spectrum(smoother, least, 3.0).degree == 10 * smoother.degree
