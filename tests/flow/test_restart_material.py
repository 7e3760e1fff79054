"""A restart plans its steps from the restored material, as the unbroken run does."""

import numpy as np
from dolfinx.mesh import create_rectangle
from mpi4py import MPI

import mesh_gen
from stokes_gen._flow.case import build_case
from stokes_gen._flow.simulation import SolverOptions
from stokes_gen._flow.unsteady import UnsteadyFlow


def test_a_thinning_fluid_keeps_its_implicit_convection():
    """At rest the fluid is so viscous that an explicit step would seem safe."""
    domain = mesh_gen.from_dolfinx(create_rectangle(MPI.COMM_SELF, [[0, 0], [2, 1]], (8, 4)))
    case = {
        "mu": {"power_law": {"k": 0.02, "n": 0.5}},
        "where": {"inlet": "x == 0", "outlet": "x == 2"},
        "boundaries": {"inlet": {"flow_rate": "2*t"}, "outlet": "outflow", "default": "wall"},
        "time": {"end": 0.5, "step": 0.1},
    }
    whole, second = (UnsteadyFlow(build_case(case), domain, SolverOptions()) for _ in range(2))
    whole.start()
    for _ in range(4):
        whole.advance()
    second.restore(whole.checkpoint())
    for flow in (whole, second):
        flow.finish()
    ours, theirs = (flow.measurements.columns() for flow in (second, whole))
    assert ours["implicit"][-1] == theirs["implicit"][-1] == 1
    np.testing.assert_allclose(ours["kinetic_energy"], theirs["kinetic_energy"], rtol=1e-6)
