"""Run a coarse cylinder, steady and in time, and save what it measured."""

import mesh_gen  # isort: skip

import sys

import numpy as np
from mpi4py import MPI

from stokes_gen import Flow

inflow = {"velocity": ["1.2*y*(0.41 - y)/0.41^2*(1 + t)", 0]}
case = {
    "mu": 5e-3,
    "rtol": 1e-11,
    "boundaries": {"inlet": inflow, "outlet": "outflow", "default": "wall"},
    "forces": ["cylinder", "walls"],
    "probes": {"front": [0.15, 0.2], "wake": [0.4, 0.22]},
    "time": {"end": 0.016, "step": 0.002},
}
steady = {"boundaries": case["boundaries"] | {"inlet": {"flow_rate": 0.01}}, "time": "steady"}


def everywhere(function):
    """Return a function's values at all nodes, in an order that no partition changes."""
    space = function.function_space
    x, y, _ = space.tabulate_dof_coordinates().T
    rows = np.column_stack([x + np.pi * y, function.x.array.reshape(len(x), -1)])
    rows = np.vstack(space.mesh.comm.allgather(rows[: space.dofmap.index_map.size_local]))
    return rows[rows[:, 0].argsort(), 1:]


def measure(mesh_file):
    domain, saved = mesh_gen.read(mesh_file), {}
    for name, keys in {"coupled": {}, "split": {"method": "projection"}, "steady": steady}.items():
        flow = Flow(domain, case | keys)
        flow.run()
        saved |= {f"{name} {key}": values for key, values in flow.history.items()}
        saved |= {f"{name} u": everywhere(flow.u), f"{name} p": everywhere(flow.p)}
    return saved


if __name__ == "__main__":
    measured = measure(sys.argv[1])
    if MPI.COMM_WORLD.rank == 0:
        np.savez(sys.argv[2], **measured)
