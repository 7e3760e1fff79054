"""Flows whose linear systems are hard for the default solver's preconditioners."""

import math

import numpy as np
import pytest
from dolfinx.mesh import create_box, create_rectangle
from mpi4py import MPI

from stokes_gen import ConvergenceError, Flow
from stokes_gen._solver import coupled, last_resort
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


STIFF = {"beyond": "x > 1", "grains": "sin(9*x)*sin(9*y) > 0.4"}


def with_jump(place, contrast, **keys):
    """Return the flow through the graded channel, with a stiff fluid in some place."""
    case = {
        "equations": "stokes",
        "mu": f"if({STIFF[place]}, {contrast}, 1)",
        "time": "steady",
        "where": {"inlet": "x == 0", "outlet": "x == 2"},
        "boundaries": {"inlet": {"flow_rate": 1}, "outlet": "outflow", "default": "wall"},
    }
    flow = Flow(graded(), case | keys)
    flow.run()
    return flow


@pytest.mark.parametrize(
    ("place", "contrast", "equations", "factorised"),
    [
        ("beyond", 1e6, "stokes", False),
        ("beyond", 1e8, "stokes", False),
        ("grains", 1e6, "stokes", True),
        ("grains", 1e6, "navier_stokes", True),
    ],
)
def test_a_jump_in_viscosity_is_solved_as_by_direct(place, contrast, equations, factorised):
    fast, direct = (
        with_jump(place, contrast, equations=equations, method=each) for each in ("fast", "direct")
    )
    for ours, theirs in ((fast.u.x.array, direct.u.x.array), (fast.p.x.array, direct.p.x.array)):
        assert abs(ours - theirs).max() < 1e-6 * abs(theirs).max()
    assert any("the system is factorised" in each for each in fast.notices) == factorised
    assert factorised or fast.history["iterations"][0] < 130


def test_a_system_too_large_to_factorise_fails_with_advice_that_helps(monkeypatch):
    monkeypatch.setitem(last_resort.MOST_DOFS, 2, 1000)
    with pytest.raises(ConvergenceError, match="Try method=direct") as failure:
        with_jump("grains", 1e6, max_iterations=300)
    assert "rounding" not in str(failure.value)


def with_outlet(channel, **keys):
    """Return Stokes flow into a resistance, whose solve has an outer iteration."""
    boundaries = {"inlet": {"flow_rate": 1}, "outlet": {"resistance": 3}, "default": "wall"}
    flow = channel(equations="stokes", boundaries=boundaries, **keys)
    flow.run()
    return flow._flow.solver.coupled.iterations


def test_max_iterations_and_no_fixed_number_limits_a_coupled_solve(channel, monkeypatch):
    monkeypatch.setitem(coupled._PATIENCE, (True, False), 1)
    assert with_outlet(channel) > 1
    with pytest.raises(ConvergenceError, match=r"it reached max_iterations=3$"):
        with_outlet(channel, max_iterations=3)
