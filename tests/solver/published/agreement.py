"""Every coupled method, preconditioner and λ against MUMPS. Prints one JSON object on rank 0.

An argument n takes every n-th combination only.
"""

import mesh_gen  # isort: skip

import itertools
import json
import sys

import numpy as np
from mpi4py import MPI

from stokes_gen import StokesSolver
from stokes_gen._operator.spaces import taylor_hood
from stokes_gen._solver.published.choice import names
from stokes_gen._study.manufactured import Manufactured

comm = MPI.COMM_WORLD
MU, TAU = 0.1, 0.05
V, Q = taylor_hood(mesh_gen.square(comm, size=0.3, refine=0).mesh)
exact = Manufactured(V, Q, MU, TAU, wave_number=2)
reference = StokesSolver(V, Q, exact.bcs, MU, TAU, "direct").solve(exact.load)


def distance(a, b):
    largest = comm.allreduce(np.abs(a.x.array - b.x.array).max(), MPI.MAX)
    return largest / comm.allreduce(np.abs(b.x.array).max(), MPI.MAX)


# The remaining names differ from C0_lambda_2vc only in λ.
pcs = [pc for pc in names("pc") if pc.startswith("C0")]
velocity_pcs = itertools.cycle([name for name in names("velocity_pc") if name != "A3_th"])
distances = {}
cases = list(itertools.product(["schur", "coupled", "coupled_incomplete"], pcs, [0, 1, 10]))
for method, pc, lam in cases[:: int(sys.argv[1]) if sys.argv[1:] else 1]:
    velocity_pc = "A3_2vc" if method == "schur" else next(velocity_pcs)
    options = {"pc": pc, "lam": lam, "velocity_pc": velocity_pc, "amg": "boomeramg"}
    solution = StokesSolver(V, Q, exact.bcs, MU, TAU, method, **options).solve(exact.load)
    worst = max(distance(solution.u, reference.u), distance(solution.p, reference.p))
    distances[f"{method} {pc} {lam} {velocity_pc}"] = worst
if comm.rank == 0:
    print(json.dumps(distances))
