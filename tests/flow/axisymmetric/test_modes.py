"""Disturbances with a wavenumber around the axis, against Bessel's zeros and a spectral method."""

import h5py
import numpy as np
import pytest
import yaml
from dolfinx.mesh import DiagonalType, create_rectangle
from mpi4py import MPI
from scipy.special import jn_zeros, jv

from stokes_gen import Flow, InputError
from validation.symmetry import couette_mode

pytestmark = pytest.mark.usefixtures("unoptimised")

PIPE = {
    "geometry": "axisymmetric",
    "mu": 1,
    "where": {"left": "x == 0", "right": "x == 0.5"},
    "periodic": [["left", "right"]],
    "boundaries": {"default": "wall"},
}


def flow_in(box, cells, keys):
    flow = Flow(create_rectangle(MPI.COMM_SELF, box, cells, diagonal=DiagonalType.crossed), keys)
    flow.run()
    return flow


def pipe(**keys):
    return flow_in([[0, 0], [0.5, 1]], (3, 10), PIPE | keys)


def decay(m):
    return -(jn_zeros(m, 1)[0] ** 2)


def test_a_pipe_at_rest_has_bessels_modes():
    flow = pipe(stability={"modes": 2})
    found = flow.stability
    # A wavenumber m has a flow along the pipe with the zero of J_m, and one across it with J_m+1's.
    expected = [(0, decay(0)), (0, -(jn_zeros(0, 2)[1] ** 2))]
    expected += [(m, decay(m + k)) for m in (1, 2) for k in (0, 1)]
    pairs = zip(found["wavenumbers"], np.array(found["eigenvalues"])[:, 0], strict=True)
    assert np.array(sorted(pairs)) == pytest.approx(np.array(sorted(expected)), rel=1e-3)
    assert "wavenumber 0 or 1 or 2" in found["disturbances"]
    # The one that moves the axis sideways is as fast there in every direction.
    mode = flow.mode(len(expected) - 1 - found["wavenumbers"][::-1].index(1))
    on_axis = mode.real.u.function_space.tabulate_dof_coordinates()[:, 1] < 1e-9
    u = (mode.real.u.x.array + 1j * mode.imaginary.u.x.array).reshape(-1, 3)[on_axis]
    assert u / u[0, 1] == pytest.approx(np.tile([0, 1, 1j], (len(u), 1)), abs=1e-3)


def test_a_rigid_rotation_carries_the_modes_of_the_flow_and_of_a_scalar_around():
    flow = pipe(
        boundaries={"default": {"velocity": [0, 0, "3*y"]}},
        scalars={"T": {"diffusivity": 1.5, "boundaries": {"default": {"value": 0}}}},
        stability={"modes": 3, "wavenumbers": 1},
    )
    expected = [[decay(1), 3], [1.5 * decay(1), 3], [decay(2), 3]]
    assert np.array(flow.stability["eigenvalues"]) == pytest.approx(np.array(expected), rel=2e-3)
    assert flow.stability["precessions"] == pytest.approx([3, 3, 3], rel=2e-3)
    mode = flow.mode(1)
    T = mode.real.others["T"]
    exact = jv(1, jn_zeros(1, 1) * T.function_space.tabulate_dof_coordinates()[:, 1])
    assert mode.wavenumber == -1
    assert abs(T.x.array) == pytest.approx(abs(exact) / exact.max(), abs=2e-3)
    with pytest.raises(InputError, match="only a mode of the wavenumber 0"):
        flow.in_time({"time": {"end": 1}, "disturbance": 0.1})


def test_two_ranks_find_the_spirals_between_cylinders(app_on_ranks, tmp_path):
    (tmp_path / "gap.geo").write_text(
        'SetFactory("OpenCASCADE"); Rectangle(1) = {0, 1, 0, 2, 1};\n'
        "Transfinite Curve{1:4} = 13; Transfinite Surface{1};\n"
    )
    case = PIPE | {"mesh": "gap.geo", "mu": 0.012, "stability": {"modes": 1, "wavenumbers": [0, 1]}}
    case["where"] = {"left": "x == 0", "right": "x == 2"}
    case["boundaries"] = {"default": {"velocity": [0, 0, "2.2 - 1.2*y"]}}
    (tmp_path / "gap.yaml").write_text(yaml.safe_dump(case))
    app_on_ranks(2, ["case=gap.yaml", "folder=run", "output.picture=false"], cwd=tmp_path)
    with h5py.File(tmp_path / "run/result.h5") as result:
        found = {name: each[()] for name, each in result["stability"].items()}
    assert found["wavenumbers"].tolist() == [0, 1]
    values = found["eigenvalues"][:, 0] - 1j * found["wavenumbers"] * found["precessions"]
    exact = [couette_mode(0.012, (1, -0.2), np.pi, m) for m in (0, 1)]
    assert values == pytest.approx(exact, abs=1e-3)
    assert "velocity_imaginary" in (tmp_path / "run/modes/mode_2.pvtu").read_text()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"geometry": "plane", "stability": {"wavenumbers": [1]}}, "need geometry: axisymmetric"),
        ({"stability": {"wavenumbers": [-1]}}, "wavenumbers: expected a whole number"),
        ({"stability": {"wavenumbers": []}}, "wavenumbers: expected a list"),
    ],
)
def test_wavenumbers_that_mean_nothing_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        pipe(**keys)
