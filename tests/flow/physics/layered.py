"""Cases with solids on a stack of strips, and a script that runs some on any number of ranks."""

import json

import numpy as np
from dolfinx.mesh import compute_midpoints, create_box, create_rectangle, meshtags
from mpi4py import MPI

from stokes_gen import Flow

STEPS = {"time": {"end": 0.2, "step": 0.1}, "rtol": 1e-10}


def strips(count, case, cells=3, comm=MPI.COMM_SELF, dim=2, region=lambda x: x[1] + 1):
    """Return a flow on [0, 2] × [0, count] (× [0, 1]). The strips are the regions 1, 2, …"""
    create, ends = (create_rectangle, create_box)[dim - 2], [2, count, 1][:dim]
    mesh = create(comm, [[0] * dim, ends], [cells * each for each in ends])
    own = np.arange(mesh.topology.index_map(dim).size_local, dtype=np.int32)
    regions = region(compute_midpoints(mesh, dim, own).T).astype(np.int32)
    return Flow(mesh, case, cell_tags=meshtags(mesh, dim, own, regions))


def solved(flow):
    flow.run()
    return {name.removeprefix("quantities/"): each[-1] for name, each in flow.history.items()}


def exchanger(**keys):
    """Hot fluid below a wall of two layers, and cold fluid above, which is given at both ends."""
    where = {"hot": "x == 0 and y <= 1", "spent": "x == 2 and y <= 1"}
    where |= {"cold": "x == 2 and y >= 3", "warmed": "x == 0 and y >= 3", "joint": "y == 2"}
    return {
        "mu": 0.1,
        "solids": [2, 3],
        "where": where,
        "boundaries": {
            "hot": {"flow_rate": 1},
            "spent": "outflow",
            "cold": {"flow_rate": 2},
            "warmed": {"flow_rate": -2},
            "default": "wall",
        },
        "scalars": {
            "T": {
                "conductivity": {"regions": {2: 50, 3: 20, "default": 0.5}},
                "capacity": 2,
                "initial": 300,
                "boundaries": {
                    "hot": {"value": 350},
                    "cold": {"value": 300},
                    "joint": {"contact": 0.2},
                },
            }
        },
        "quantities": {
            "given": "350 - bulk_T(spent)",
            "taken": "2*(bulk_T(warmed) - 300)",
            "crossing": "flux_T(joint)/2",
            "into_wall": "flux_T(2)/2",
            "spread": "variance_T(spent)",
            "hottest": "max_T(3)",
            "wall": "mean_T(solids)",
            "drag": "force_x(3)",
        },
        "accuracy": "none",
    } | keys


if __name__ == "__main__":
    found = [solved(strips(4, exchanger(**keys), comm=MPI.COMM_WORLD)) for keys in ({}, STEPS)]
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps([{n: row[n] for n in exchanger()["quantities"]} for row in found]))
