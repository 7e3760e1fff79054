"""Solve several problems on all ranks and on each rank alone, and print how they differ."""

import mesh_gen  # noqa: F401  # isort: skip

import json

import numpy as np
from dolfinx import fem, mesh
from mpi4py import MPI

from benchmarks.cases import boundary_layer
from stokes_gen import StokesSolver
from stokes_gen._operator.kernels.library import run
from stokes_gen._operator.spaces import taylor_hood

WORLD = MPI.COMM_WORLD
PROBLEMS = {
    "enclosed": (lambda comm: mesh.create_unit_square(comm, 40, 40), "P2P1", False),
    "cubic": (lambda comm: mesh.create_unit_square(comm, 16, 16), "P3P2", True),
    "cube": (lambda comm: mesh.create_unit_cube(comm, 6, 6, 6), "P2P1", True),
    "layer": (lambda comm: boundary_layer(comm, 1 / 10, 200), "P2P1", True),
    "two cells": (lambda comm: mesh.create_unit_square(comm, 1, 1), "P3P2", True),
}


def solve(domain, element, outlet, method="fast"):
    """Return the iterations, the values by their nodes' position, and an iteration's exchanges."""
    V, Q = taylor_hood(domain, element)
    d, f = domain.geometry.dim, fem.Function(V)
    f.interpolate(lambda x: np.sin(3 * x[:d][::-1] + x[0] * x[1]))
    if outlet:
        facets = mesh.locate_entities_boundary(domain, d - 1, lambda x: x[0] * x[1] < 1e-14)
    else:
        facets = mesh.locate_entities_boundary(domain, d - 1, lambda x: x[0] > -1)
    bcs = [fem.dirichletbc(np.zeros(d), fem.locate_dofs_topological(V, d - 1, facets), V)]
    solver, waits = StokesSolver(V, Q, bcs, 1, 0.1, method), []

    def counted(steps):
        waits.extend(step for step in steps if step.name.startswith("halo"))
        run(steps)

    if method == "fast":
        solver._method.fgmres.run = counted
    solution = solver.solve(f)
    fields = []
    for function in (solution.u, solution.p):
        space = function.function_space
        places = space.tabulate_dof_coordinates() @ [1, np.sqrt(2), np.e]
        values = function.x.array.reshape(places.size, space.dofmap.index_map_bs)
        owned = space.dofmap.index_map.size_local
        places, values = (
            np.concatenate(domain.comm.allgather(a[:owned])) for a in (places, values)
        )
        fields.append(values[np.argsort(places)])
    return solution.iterations, fields, len(waits) / max(solution.iterations, 1)


report = {}
for name, (make, *rest) in PROBLEMS.items():
    shared = make(WORLD)
    runs = [solve(shared, *rest, method) for method in ("fast", "direct")]
    if WORLD.rank == 0:
        alone, expected, _ = solve(make(MPI.COMM_SELF), *rest)
        distances = [
            np.linalg.norm(ours - theirs) / np.linalg.norm(theirs)
            for _, fields, _ in runs
            for ours, theirs in zip(fields, expected, strict=True)
        ]
        report[name] = {"alone": alone, "shared": runs[0][0], "distance": np.max(distances)}
        report[name]["waits"] = runs[0][2]
if WORLD.rank == 0:
    print(json.dumps(report))
