"""The model of large eddies, and the Reynolds stresses."""

import numpy as np
import pandas as pd
import pytest
from dolfinx.mesh import create_box, create_rectangle
from mpi4py import MPI

from stokes_gen import Flow, InputError

pytestmark = pytest.mark.usefixtures("unoptimised")

SIDES = {"left": "x == 0", "right": "x == 1", "floor": "y == 0", "roof": "y == 1"}
TORUS = {"where": SIDES, "periodic": [["left", "right"], ["floor", "roof"]]}
EDDIES = ["sin(2*pi*y) + cos(2*pi*(x + y))", "sin(2*pi*x) - cos(2*pi*(x + y))"]


def square(n):
    return create_rectangle(MPI.COMM_SELF, [[0, 0], [1, 1]], [n, n])


def wale(g, spacing, constant=0.325):
    """Nicoud and Ducros's formula as they write it."""
    S, Q = (g + g.T) / 2, (g @ g + g.T @ g.T) / 2 - np.trace(g @ g) / 3 * np.eye(3)
    SS, QQ = np.vdot(S, S), np.vdot(Q, Q)
    return (constant * spacing) ** 2 * QQ**1.5 / (SS**2.5 + QQ**1.25)


@pytest.mark.parametrize(("dim", "element", "pace"), [(3, "P2P1", 1e4), (2, "P3P2", 1e-4)])
def test_a_uniform_strain_has_the_model_s_viscosity_stress_and_heat_flux(dim, element, pace):
    """The gradient has no shear along x, so the flow leaves through the outflow undisturbed."""
    g = pace * np.array([[1, 2, -1], [0, -3, 1], [0, 4, 2]] if dim == 3 else [[2, 1], [0, -2]])
    nu = wale(np.pad(g, (0, 3 - dim)), 0.5 / int(element[1]), 0.5)
    rho, mu, capacity, kappa = 3, 2 * nu, 5, 7 * nu

    def velocity(x):
        return g @ x[:dim] + 2 * pace * np.eye(dim)[:, :1]

    flow = Flow(
        square(2) if dim == 2 else create_box(MPI.COMM_SELF, [[0] * 3, [1] * 3], [2] * 3),
        {
            "element": element,
            "turbulence": {"model": "wale", "constant": 0.5, "prandtl": 0.4},
            "rho": rho,
            "mu": mu,
            "initial": velocity,
            "force": lambda x: rho * g @ velocity(x),
            "where": SIDES,
            "boundaries": {"right": "outflow", "default": {"velocity": velocity}},
            "scalars": {
                "T": {
                    "conductivity": kappa,
                    "capacity": capacity,
                    "initial": "y",
                    "source": lambda x: capacity * g[1] @ x[:dim],
                    "boundaries": {"floor": {"value": 0}, "default": {"value": "y"}},
                }
            },
            "time": {"end": 0.03 / pace, "step": 0.01 / pace},
            "forces": ["floor"],
            "rtol": 1e-11,
        },
    )
    flow.run()
    total = mu + rho * nu
    assert flow.fields["eddy_viscosity"].x.array == pytest.approx(rho * nu, rel=1e-6)
    assert flow.p.x.array == pytest.approx(total * g[0, 0], rel=1e-5)
    traction = total * ((g + g.T)[1] - g[0, 0] * np.eye(dim)[1])
    assert flow.history["forces/floor"][-1] == pytest.approx(traction, rel=1e-5)
    flux = kappa + capacity * nu / 0.4
    assert flow.history["fluxes/T/floor"][-1] == pytest.approx(flux, rel=1e-5)


def test_it_vanishes_in_poiseuille_flow(channel):
    start = {"initial": ["4*y*(1 - y)", 0], "time": {"end": 0.1, "step": 0.02}, "forces": ["floor"]}
    flow = channel(mu=1e-4, turbulence="wale", **start)
    flow.run()
    assert flow.fields["eddy_viscosity"].x.array.max() < 1e-12 * 1e-4
    assert flow.history["forces/floor"][-1, 0] == pytest.approx(8e-4, rel=1e-6)
    assert not any("turbulent" in each for each in flow.notices)


@pytest.mark.parametrize(("mu", "coarse"), [(1e-4, True), (0.02, False)])
def test_y_plus_is_the_height_of_the_walls_cells_in_viscous_lengths(channel, mu, coarse):
    start = {"initial": ["4*y*(1 - y)", 0], "time": {"end": 0.1, "step": 0.02}}
    flow = channel(mu=mu, turbulence="wale", **start)
    flow.run()
    expected, field = 0.25 * (4 / mu) ** 0.5, flow.fields["y_plus"]
    y = field.function_space.tabulate_dof_coordinates()[:, 1]
    assert field.x.array == pytest.approx(expected * (abs(y - 0.5) > 0.49), rel=1e-4)
    assert flow.history["y_plus"] == pytest.approx(expected, rel=1e-4)
    assert any(f"y+ reaches {expected:.3g} near (" in each for each in flow.notices) == coarse


def eddies(**keys):
    flow = Flow(square(6), TORUS | {"mu": 1e-5, "turbulence": "wale", "initial": EDDIES} | keys)
    flow.run()
    return flow


def test_the_steps_keep_their_order_and_the_energy_falls():
    flows = [eddies(time={"end": 0.04, "step": 0.04 / n}, rtol=1e-10) for n in (8, 16, 32)]
    a, b, c = (each.u.x.array for each in flows)
    assert np.linalg.norm(a - b) / np.linalg.norm(b - c) == pytest.approx(4, rel=0.2)
    assert (np.diff(flows[-1].history["kinetic_energy"]) < 0).all()


def test_a_viscosity_far_above_the_fluid_s_is_stable_at_long_steps():
    flow = eddies(turbulence={"model": "wale", "constant": 10}, time={"end": 1, "step": 0.1})
    energy = flow.history["kinetic_energy"]
    assert energy.max() < 1 and energy[-1] < 0.01
    assert flow.history["iterations"][-4:].max() < 15  # The two levels have taken over by then.


def test_the_reynolds_stresses_of_a_weak_wave_on_a_fast_stream():
    """u = 1000 + 0.001 sin 2πt and v = 0.002 sin(2πt + π/3), over one period."""
    w = "2*pi"
    flow = Flow(
        square(3),
        TORUS
        | {
            "equations": "stokes",
            "mu": 1,
            "initial": [1000, "0.002*sin(pi/3)"],
            "force": [f"0.001*{w}*cos({w}*t)", f"0.002*{w}*cos({w}*t + pi/3)"],
            "time": {"end": 1.25, "step": 1 / 32, "order": 4},
            "rtol": 1e-13,
            "averages": {"start": 0.25},
            "lines": {"across": {"from": [0.5, 0.1], "to": [0.5, 0.9], "points": 3}},
        },
    )
    flow.run()
    for pair, value in {"xx": 0.5e-6, "yy": 2e-6, "xy": 0.5e-6}.items():
        assert flow.fields[f"reynolds_stress_{pair}"].x.array == pytest.approx(value, rel=2e-3)
        assert flow.lines()["across"][f"reynolds_stress_{pair}"] == pytest.approx(value, rel=2e-3)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"time": "steady"}, "follows the large eddies in time"),
        ({"equations": "stokes"}, "needs equations: navier_stokes"),
        ({"geometry": "axisymmetric"}, "needs a mesh in 3D"),
        ({"method": "projection"}, "cannot take turbulence"),
        ({"turbulence": {"model": "wale", "viscosity_ratio": 3}}, "wale has no such number"),
        ({"turbulence": {"model": "wale", "constant": -1}}, "turbulence.constant"),
        ({"turbulence": "smagorinsky"}, "Choose from spalart_allmaras, wale"),
        ({"scalars": {"eddy_viscosity": {"diffusivity": 1}}}, "already use this name"),
    ],
)
def test_what_it_cannot_do_is_refused(channel, keys, message):
    with pytest.raises(InputError, match=message):
        channel(**{"turbulence": "wale", "time": {"end": 1}} | keys)


CASE = """
mesh: square.geo
mu: 1e-4
turbulence: wale
initial: [1 + 0.3*sin(9*y), 0.3*sin(7*x)]
where: {inlet: x == 0, outlet: x == 1}
boundaries: {inlet: {velocity: [1 + 0.2*sin(9*t), 0]}, outlet: outflow, default: wall}
time: {end: 0.12, step: 0.01}
rtol: 1e-11
forces: [default]
averages: {start: 0.02}
lines: {across: {from: [0.3, 0.1], to: [0.3, 0.9], points: 5}}
"""


def test_it_survives_a_restart_on_other_ranks(app, tmp_path):
    geometry = 'SetFactory("OpenCASCADE"); Rectangle(1) = {0, 0, 0, 1, 1}; Mesh.MeshSizeMax = 0.2;'
    (tmp_path / "square.geo").write_text(geometry + "\n")
    (tmp_path / "case.yaml").write_text(CASE)
    for words in (
        ("case=case.yaml", "folder=whole"),
        ("case=case.yaml", "folder=half", "time.end=0.06"),
        ("restart=half", "folder=rest", "time.end=0.12", "ranks=2"),
    ):
        done = app(*words, "output.picture=false", cwd=tmp_path)
        assert done.returncode == 0, done.stderr
    for name, columns in (
        ("history.csv", ["force_x:default", "y_plus"]),
        ("line_across.csv", ["eddy_viscosity", "reynolds_stress_xx", "reynolds_stress_xy"]),
    ):
        whole, rest = (pd.read_csv(tmp_path / each / name)[columns] for each in ("whole", "rest"))
        assert whole.abs().max().min() > 0
        pd.testing.assert_frame_equal(whole, rest, rtol=1e-5, atol=0)
