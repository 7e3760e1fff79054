"""The one problem: its Jacobian, that Jacobian's transpose, and what a solution records."""

import json
import pkgutil
import shlex
from pathlib import Path

import numpy as np
import pytest
from dolfinx.mesh import create_rectangle, create_unit_cube
from flow.physics.jacobian_on_ranks import CARREAU, CASES
from mpi4py import MPI

from stokes_gen import Flow
from stokes_gen._flow.boundaries import KINDS
from stokes_gen._operator import terms
from stokes_gen._operator.forms.term import Term
from stokes_gen._operator.kernels.build import target_flags

ONLY_IN_PRECONDITIONERS = {"EqualOrder", "StressCorrection"}
SIDES = {"inlet": "x == 0", "outlet": "x == 2 and y <= 0.5", "branch": "x == 2 and y >= 0.5"}
INFLOW = {"inlet": {"flow_rate": 0.5}, "outlet": "outflow", "default": "wall"}
OUTLETS = INFLOW | {"outlet": {"resistance": 1}, "branch": {"resistance": 3}}
HEAT = {"diffusivity": 0.01, "boundaries": {"inlet": {"value": 0}, "default": {"value": 2}}}
LID = {"lid": {"velocity": [1, 0, 0]}, "default": "wall"}


@pytest.fixture(scope="module")
def found(mpirun):
    flags = {"STOKES_GEN_CFLAGS": shlex.join([*target_flags(), "-O0"])}
    done = mpirun(2, Path(__file__).with_name("jacobian_on_ranks.py"), env=flags)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@pytest.mark.parametrize("name", CASES)
def test_the_jacobian_is_the_residuals_and_has_its_transpose(found, name):
    errors = dict(found[name]["errors"])
    # ∇μ makes the Jacobian read a law's second derivatives, which are difference quotients.
    assert errors.pop("jacobian") < (1e-5 if name.startswith("streamline with") else 1e-8)
    assert errors.pop("purity") == 0
    assert max(errors.values()) < 1e-13


def test_those_cases_hold_every_term_and_every_boundary_condition(found):
    for module in pkgutil.iter_modules(terms.__path__):
        __import__(f"{terms.__name__}.{module.name}")
    kinds = [kind for each in Term.__subclasses__() for kind in each.__subclasses__() or [each]]
    stated = {each.__name__ for each in kinds if each.__module__.startswith(terms.__name__)}
    wanted = (stated - ONLY_IN_PRECONDITIONERS) | {each.__name__ for each in KINDS.values()}
    assert wanted <= {name for each in found.values() for name in each["used"]}


def steady(keys, cells=(32, 16)):
    mesh = create_rectangle(MPI.COMM_SELF, [[0, 0], [2, 1]], cells)
    if "lid" in keys.get("boundaries", {}):
        mesh, keys = create_unit_cube(MPI.COMM_SELF, 5, 5, 5), keys | {"where": {"lid": "z == 1"}}
    flow = Flow(mesh, {"mu": 0.005, "where": SIDES, "boundaries": INFLOW, "time": "steady"} | keys)
    flow.run()
    return flow


def returned(flow):
    """Return the iterate that a flow's public functions hold, evaluated anew."""
    simulation = flow._flow
    problem, state = simulation.problem, simulation.state
    np.testing.assert_array_equal(flow.u.x.array, state.x[: simulation.system.n_u])
    x = problem.join(0, state.x, state.scalars, state.circuits)
    return problem.evaluate(x, simulation.equations.parameters())


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"mu": 0.002, "stabilisation": "streamline"},
        {"mu": CARREAU},
        {"boundaries": OUTLETS},
        {"boundaries": OUTLETS, "mu": "0.05*exp(-T)", "scalars": {"T": HEAT}},
        {"boundaries": LID, "mu": 0.01},
    ],
    ids=["plain", "streamline", "carreau", "outlets", "heat", "3D"],
)
def test_the_transposed_system_takes_about_as_many_iterations(keys):
    flow = steady(keys)
    simulation, now, counts = flow._flow, returned(flow), []
    problem, solver = simulation.problem, simulation.solver
    norm, unknowns = problem.norm(now), problem.unknowns
    weights = norm.weights()
    b = unknowns.free_rows(np.random.default_rng(0).normal(size=unknowns.size) / weights)
    for transposed in (False, True):
        problem.linearise(now, problem.linearisation(now, transposed=transposed))
        before = solver.iterations
        x, outcome = solver.solve(b, norm, 1e-8)
        counts.append(solver.iterations - before)
        assert outcome.converged
        assert norm(unknowns.free_rows(b - problem.jacobian.apply(x))) < 1e-6 * norm(b)
    assert counts[1] <= 1.5 * counts[0]


@pytest.mark.usefixtures("unoptimised")
@pytest.mark.parametrize("rtol", [1e-10, 1e-3])
def test_a_flow_with_outlets_and_heat_records_what_it_returns(rtol):
    keys = {"boundaries": OUTLETS, "mu": "exp(-T)", "scalars": {"T": HEAT}, "rtol": rtol}
    flow = steady(keys | {"stabilisation": "none"}, (16, 8))  # The limiter follows the solve.
    simulation, now = flow._flow, returned(flow)
    residual = simulation.problem.norm(now).size
    assert flow.history["residual"][0] == pytest.approx(residual, rel=1e-2) and residual <= rtol
    fluxes = [each[0] for name, each in flow.history.items() if name.startswith("fluxes/")]
    assert fluxes == pytest.approx(simulation.measurements.fluxes.measure(now), rel=1e-9)
    assert abs(sum(fluxes)) < 100 * rtol * max(fluxes) and max(fluxes) > 0.01
