"""Run a coarse cylinder, steady and in time, and save what it measured."""

import sys

import numpy as np

import mesh_gen
from stokes_gen import Flow

domain = mesh_gen.read(sys.argv[1])
inflow = {"velocity": ["1.2*y*(0.41 - y)/0.41^2*(1 + t)", 0]}
case = {
    "mu": 5e-3,
    "boundaries": {"inlet": inflow, "outlet": "outflow", "default": "wall"},
    "forces": ["cylinder", "walls"],
    "probes": {"front": [0.15, 0.2], "wake": [0.4, 0.22]},
    "time": {"end": 0.016, "step": 0.002},
}
steady = {"boundaries": case["boundaries"] | {"inlet": {"flow_rate": 0.01}}, "time": "steady"}
saved = {}
for name, keys in {"coupled": {}, "split": {"method": "projection"}, "steady": steady}.items():
    flow = Flow(domain, case | keys)
    flow.run()
    saved |= {f"{name} {key}": values for key, values in flow.history.items()}
if domain.mesh.comm.rank == 0:
    np.savez(sys.argv[2], **saved)
