"""Solve steady flows with coarse multigrid; print iterations, energy and divergence."""

import numpy as np
from dolfinx.mesh import create_rectangle, create_unit_cube
from mpi4py import MPI

import mesh_gen
from stokes_gen._flow.case import build_case
from stokes_gen._flow.simulation import SolverOptions
from stokes_gen._flow.steady.flow import SteadyFlow
from stokes_gen._solver.oseen import coarse_solver

coarse_solver._FACTORISED |= {2: 60, 3: 60}
world = MPI.COMM_WORLD
thin = create_rectangle(world, [[0, 0], [6, 1]], (16, 24))
step = {"velocity": ["max(0, 16*(y - 0.5)*(1 - y))", 0]}
flows = [
    (thin, "x == 6", {"inlet": step, "other": "outflow"}, "streamline"),
    (
        create_unit_cube(world, 4, 4, 4),
        "z == 1",
        {"inlet": {"velocity": [0, "y*(1 - y)*z", 0]}, "other": "slip"},
        "none",
    ),
]
for mesh, other, boundaries, stabilisation in flows:
    case = {
        "mu": 5e-3,
        "where": {"inlet": "x == 0", "other": other},
        "stabilisation": stabilisation,
    }
    case = build_case(case | {"boundaries": boundaries | {"default": "wall"}})
    flow = SteadyFlow(case, mesh_gen.from_dolfinx(mesh), SolverOptions())
    outcome, series = flow.solve(), flow.measurements.columns()
    assert outcome.converged and flow.linear.amg == "gamg"
    if world.rank == 0:
        print(
            outcome.inner_iterations["gmres"],
            *np.ravel([series["kinetic_energy"], series["divergence"]]),
        )
