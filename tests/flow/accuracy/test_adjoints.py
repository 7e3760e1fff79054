"""The adjoint of each kind of measurement predicts its change, and the parts of an estimate."""

import math

import numpy as np
import pytest
from mpi4py import MPI

import mesh_gen
from stokes_gen._flow.accuracy import sizes
from stokes_gen._flow.accuracy.estimate import Estimate
from stokes_gen._flow.accuracy.level import Level
from stokes_gen._flow.accuracy.shape import gaps
from stokes_gen._flow.accuracy.transfer import sampled
from stokes_gen._flow.case import build_case
from stokes_gen._flow.simulation import SolverOptions
from stokes_gen._flow.steady.flow import SteadyFlow
from stokes_gen._operator.faces import Face, cells_and_sides
from stokes_gen._operator.spaces import node_positions, taylor_hood
from validation import known

# The tolerance is wide for the shear, whose direction is smoothed, and whose field is recovered.
MEASUREMENTS = {
    "force_y(cylinder)": 1e-5,
    "force_x(floor)": 1e-5,
    "pressure_force_x(cylinder)": 1e-5,
    "friction_force_x(cylinder)": 1e-5,
    "torque_z(cylinder)": 1e-5,
    "wall_shear(cylinder)": 0.1,
    "mean_pressure(outlet)": 1e-5,
    "total_pressure(outlet)": 1e-5,
    "flow_rate(outlet)": 1e-5,
    "velocity_y(a)": 1e-5,
    "pressure(a)": 1e-5,
    "scalar_T(a)": 1e-5,
    "flux_T(cylinder)": 1e-5,
    "flux_T(floor)": 1e-5,
    "flux_T(outlet)": 1e-5,
    "kinetic_energy": 1e-5,
}


@pytest.fixture(scope="module")
def level():
    keys = known.CYLINDER.case(mu=0.01, probes={"a": [0.4, 0.27]}, torques={"cylinder": [0.1, 0]})
    keys["where"] = keys["where"] | {"floor": "y == 0"}
    keys["boundaries"] = keys["boundaries"] | {"outlet": {"resistance": 2}}
    given = {"cylinder": {"value": 1}, "floor": {"transfer": 0.1, "ambient": -1}}
    keys["scalars"] = {"T": {"diffusivity": 0.02, "boundaries": given}}
    keys["quantities"] = {f"q{k}": each for k, each in enumerate(MEASUREMENTS)}
    flow = SteadyFlow(build_case(keys), known.CYLINDER.domain(), SolverOptions())
    assert flow.solve().converged
    return Level(flow, True)


@pytest.mark.parametrize("formula", MEASUREMENTS)
def test_an_adjoint_weighs_a_residual_into_the_change_of_its_measurement(level, formula):
    system, solution = level.system, level.flow.solution
    reads = level.flow.case.quantities[f"q{list(MEASUREMENTS).index(formula)}"].reads
    (x, y), (p, _) = node_positions(system.V).T, node_positions(system.Q).T
    velocity = np.column_stack([np.cos(5 * y + x), np.sin(3 * x + y)]).ravel()
    step = 1e-6 * level.unknowns.free(np.r_[velocity, np.cos(7 * p), 0.5, np.cos(x - 4 * y)])
    step[: system.n_u] *= np.repeat(np.minimum(np.hypot(x - 0.2, y - 0.2) - 0.05, 0.1) * 10, 2)
    sides = []
    for sign in (1, -1, 0):
        level.now = level.evaluate(solution + sign * step)
        level.measure()
        sides.append((level.values(reads)[0], level.now.r))
    level.transpose()
    z, outcome = level.adjoint(level.functional(reads, np.ones(1)), None, 1e-9)
    assert outcome.converged
    change, predicted = sides[0][0] - sides[1][0], level.dot(z, sides[1][1] - sides[0][1])
    assert predicted == pytest.approx(change, rel=MEASUREMENTS[formula], abs=0)


def _domain(folder, shape, order, refine=0):
    script = f'SetFactory("OpenCASCADE");\n{shape}\nMesh.ElementOrder = {order};\n'
    (folder / "shape.geo").write_text(script + "Mesh.MeshSizeMax = 0.35;\n")
    return mesh_gen.read(folder / "shape.geo", MPI.COMM_SELF, refine)


def _missing(domain):
    face = Face(taylor_hood(domain.mesh)[0], cells_and_sides(domain.mesh))
    return gaps(face, domain.refinements) @ face.weights.sum(axis=1)


@pytest.mark.parametrize(
    ("shape", "measure", "order", "refine", "tolerance"),
    [
        ("Disk(1) = {0, 0, 0, 1};", math.pi, 1, 0, 0.05),
        ("Disk(1) = {0, 0, 0, 1};", math.pi, 1, 2, 0.05),
        ("Disk(1) = {0, 0, 0, 1};", math.pi, 2, 0, 0.05),
        ("Sphere(1) = {0, 0, 0, 1};", 4 * math.pi / 3, 1, 0, 0.1),
        ("Sphere(1) = {0, 0, 0, 1};", 4 * math.pi / 3, 2, 0, 0.35),
        ("Cylinder(1) = {0, 0, 0, 1, 0, 0, 1};", math.pi, 1, 1, 0.2),
    ],
)
def test_kinks_give_the_volume_that_a_mesh_lacks(
    tmp_path, shape, measure, order, refine, tolerance
):
    domain = _domain(tmp_path, shape, order, refine)
    assert _missing(domain) == pytest.approx(measure - domain.measure, rel=tolerance)


def test_a_polygon_with_a_shallow_bend_lacks_nothing(tmp_path):
    points = "".join(
        f"Point({k}) = {{{x}, {y}, 0}};"
        for k, (x, y) in enumerate([(0, 0), (1, 0), (2, -0.2), (2, 1), (0, 1)], 1)
    )
    lines = "".join(f"Line({k}) = {{{k}, {k % 5 + 1}}};" for k in range(1, 6))
    shape = f"{points}{lines}Curve Loop(1) = {{1:5}}; Plane Surface(1) = {{1}};"
    assert _missing(_domain(tmp_path, shape, 1)) == 0


def test_a_field_is_carried_to_another_curved_mesh():
    old, new = (taylor_hood(known.CYLINDER.domain(factor).mesh)[0] for factor in (1, 0.7))
    # The space holds linear functions. The error is that of finding points in curved cells.
    assert sampled(old, node_positions(old), new) == pytest.approx(node_positions(new), abs=1e-4)


def test_new_sizes_leave_the_same_error_in_every_cell_and_meet_the_tolerance():
    errors = np.geomspace(1, 300, 50)[:, None].repeat(3, axis=1)
    goal = Estimate(1, errors.sum(), errors=errors, roughness=0 * errors), errors.sum() / 10
    factors = sizes.size_factors(MPI.COMM_SELF, 2, [goal], 10, 2)
    assert (errors * factors**5).sum() == pytest.approx(0.4 * goal[1])
    assert np.ptp(np.log(errors * factors**7)) < 1e-9
    limited = sizes.size_factors(MPI.COMM_SELF, 2, [goal], 1.5, 2)
    assert sizes.cell_count(limited) == pytest.approx(1.5 * 50)
