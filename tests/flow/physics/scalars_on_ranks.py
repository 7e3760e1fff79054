"""Runs a limited dye past a thin wall that conducts, on all ranks and on one.

Rank 0 prints the largest differences of their histories as JSON.
"""

import json
from pathlib import Path

from mpi4py import MPI

import mesh_gen
from stokes_gen import Flow

SHAPE = """SetFactory("OpenCASCADE"); Rectangle(1) = {0, 0, 0, 2, 1}; Point(5) = {0.3, 0.45, 0};
Point(6) = {1.7, 0.55, 0}; Line(5) = {5, 6}; Curve{5} In Surface{1}; Mesh.MeshSizeMax = 0.2;
Physical Curve("plate") = {5}; Physical Surface("fluid") = {1};
"""
DYE = {"inlet": {"value": "y > 0.3"}, "plate": {"contact": 0}}
CASE = {
    "equations": "stokes",
    "mu": 0.1,
    "rtol": 1e-10,
    "where": {"inlet": "x == 0", "outlet": "x == 2"},
    "boundaries": {"inlet": {"flow_rate": 1}, "outlet": "outflow"}
    | dict.fromkeys(("plate", "default"), "wall"),
    "scalars": {"c": {"conductivity": 5e-4, "capacity": 5, "boundaries": DYE}},
    "probes": {f"p{k}": [0.2 * k, 0.15 + 0.07 * k] for k in range(1, 10)},
}


def difference(time):
    flows = [
        Flow(mesh_gen.read("plate.geo", comm=comm), CASE | {"time": time})
        for comm in (MPI.COMM_WORLD, MPI.COMM_SELF)
    ]
    for flow in flows:
        flow.run()
    many, one = (each.history for each in flows)
    names = [name for name in one if name.endswith("/c") or name.startswith("fluxes/")]
    gap = max(abs(many[name] - one[name]).max() for name in names)
    return {"gap": gap, "limited": flows[0]._flow.state.limited[0]}


if __name__ == "__main__":
    if MPI.COMM_WORLD.rank == 0:
        Path("plate.geo").write_text(SHAPE)
    MPI.COMM_WORLD.barrier()
    found = [difference(time) for time in ("steady", {"end": 0.3, "step": 0.1})]
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(found))
