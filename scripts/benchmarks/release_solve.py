"""Solve a Stokes problem that no command states, and print its cost as a line of JSON.

This is a user's program. It runs on any release, so it imports only public names, and nothing from
the other benchmarks, whose problems it restates.
"""

import json
import math
import sys

import numpy as np
import ufl
from dolfinx import fem, mesh
from mpi4py import MPI

import mesh_gen
import stokes_gen

_CONTRAST = 1e6


def _layer(size: float = 1 / 100, aspect: float = 200) -> mesh.Mesh:
    """Mesh a channel of length 2, whose cells flatten toward both walls."""
    half = [size / aspect]
    while sum(half) < 0.5:
        half.append(min(1.2 * half[-1], size))
    levels = np.cumsum([0, *half, *half[::-1]])
    rows = levels.size - 1
    channel = mesh.create_rectangle(MPI.COMM_WORLD, [(0, 0), (2, rows)], (round(2 / size), rows))
    y = channel.geometry.x[:, 1]
    y[:] = levels[np.rint(y).astype(int)]
    return channel


def main(problem: str) -> None:
    """Solve on the "layer", or with the viscosity's "core" in 2D or its "slope" in 3D."""
    domain = {
        "layer": _layer,
        "core": lambda: mesh_gen.square(size=1 / 40, refine=2).mesh,
        "slope": lambda: mesh_gen.cube(size=1 / 20).mesh,
    }[problem]()
    d, x = domain.geometry.dim, ufl.SpatialCoordinate(domain)
    V = fem.functionspace(domain, ("Lagrange", 2, (d,)))
    Q = fem.functionspace(domain, ("Lagrange", 1))
    nodes = V.dofmap.index_map.size_global
    domain.topology.create_connectivity(d - 1, d)
    walls = mesh.exterior_facet_indices(domain.topology)
    if problem == "layer":
        outlet = mesh.locate_entities_boundary(domain, d - 1, lambda x: np.isclose(x[0], 2))
        walls, mu, tau = np.setdiff1d(walls, outlet), 1.0, nodes ** (-1 / d)
    else:
        power = math.prod(ufl.sin(ufl.pi * each) for each in x) if problem == "core" else sum(x) / d
        mu, tau = ufl.exp(math.log(_CONTRAST) * power), math.inf
    bcs = [fem.dirichletbc(np.zeros(d), fem.locate_dofs_topological(V, d - 1, walls), V)]
    force = mu * ufl.as_vector([ufl.sin(2 * ufl.pi * x[(i + 1) % d]) for i in range(d)])
    solver = stokes_gen.StokesSolver(V, Q, bcs, mu, tau)
    solution = solver.solve(ufl.inner(force, ufl.TestFunction(V)) * ufl.dx(degree=6))
    cost = {
        "dofs": d * nodes + Q.dofmap.index_map.size_global,
        "iterations": solution.iterations,
        "seconds": solver.setup_seconds + solution.solve_seconds,
    }
    print(json.dumps(cost))


if __name__ == "__main__":
    main(sys.argv[1])
