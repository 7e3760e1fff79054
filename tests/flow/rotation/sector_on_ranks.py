"""Runs a heated sector in time on all ranks, and goes on from its checkpoint on one.

Rank 0 prints how far that ends from a run on one rank alone.
"""

from pathlib import Path

from mpi4py import MPI

import mesh_gen
from stokes_gen._flow.case import build_case
from stokes_gen._flow.checkpoint import read_checkpoint, write_checkpoint
from stokes_gen._flow.simulation import SolverOptions
from stokes_gen._flow.unsteady import UnsteadyFlow

CASES = Path(__file__).parents[3] / "scripts/validation/cases"

WAVE = "(x^6 - 15*x^4*y^2 + 15*x^2*y^4 - y^6)"
"""This is r⁶ cos 6θ."""

CASE = {
    "mu": 0.1,
    "rotation": {"speed": "1 + t", "regions": ["inner"]},
    "periodic": [["a", "b"]],
    "boundaries": {"rotor": "turning_wall", "stator": "wall"},
    "scalars": {"c": {"diffusivity": 0.3, "boundaries": {"rotor": {"value": WAVE}}}},
    "forces": ["a"],
}


def flow_on(comm, end):
    domain = mesh_gen.read(CASES / "rings.geo", comm, parameters={"sixths": 1, "h": 0.3})
    case = build_case(CASE | {"time": {"end": end, "step": 0.1}})
    return UnsteadyFlow(case, domain, SolverOptions(rtol=1e-10))


if __name__ == "__main__":
    first = flow_on(MPI.COMM_WORLD, 0.3)
    first.start()
    first.finish()
    write_checkpoint(Path(), first.system.V, first.system.Q, first.checkpoint())
    if MPI.COMM_WORLD.rank == 0:
        whole, second = flow_on(MPI.COMM_SELF, 0.5), flow_on(MPI.COMM_SELF, 0.5)
        whole.start()
        second.restore(read_checkpoint(Path(), second.system.V, second.system.Q))
        for flow in (whole, second):
            flow.finish()
        ours, theirs = (each.measurements.columns() for each in (second, whole))
        print(
            max(abs(ours[n] - theirs[n]).max() for n in ("powers/rotor", "forces/a", "fluxes/c/b"))
        )
