"""The time to a turbulent flow's drag, within 1% of its limit, beside OpenFOAM's simpleFoam."""

import argparse
import math
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

import mesh_gen
from benchmarks import foam_turbulent
from benchmarks.tables import markdown
from stokes_gen._common.errors import ConvergenceError
from stokes_gen._flow.case import read_case
from stokes_gen._flow.layers import with_layers
from stokes_gen._flow.simulation import SolverOptions
from stokes_gen._flow.steady.flow import SteadyFlow
from validation.averaged import AEROFOIL, PLATE

_WITHIN = 0.01

_SETTLED, _LAST = 2e-3, 0.1
"""simpleFoam's drag has settled if it varies by the first share over the last of its iterations."""


class Flow(NamedTuple):
    """A case, and each solver's meshes from coarse to fine.

    Attributes:
        ours: The parameters of each mesh. The last one's drag counts as the limit.
        theirs: The iterations, by the fineness. The limit is extrapolated from the last two.
    """

    case: str
    series: str
    ours: list[dict[str, float]]
    peer: Callable[[Path, Path, float, int], foam_turbulent.Drags]
    theirs: dict[float, int]


class Run(NamedTuple):
    """One mesh's size, and its seconds and drags so far at each time that it shows one."""

    size: str
    seconds: Sequence[float]
    drags: Sequence[float]

    def arrival(self, limit: float) -> float:
        """Return the seconds from which its drag stays near a limit; infinite if it ends far."""
        far = np.flatnonzero([True, *(abs(np.divide(self.drags, limit) - 1) > _WITHIN)])
        return [*self.seconds, math.inf][far[-1]]


def _plate(along: int, across: int, first: float) -> dict[str, float]:
    return {"along": along, "across": across, "first": first}


_FLOWS = {
    "plate": Flow(
        PLATE,
        "forces/plate",
        [
            _plate(24, 10, 3.2e-5),
            _plate(24, 24, 8e-6),
            _plate(96, 48, 4e-6),
        ],
        foam_turbulent.plate,
        {1: 300, 2: 300, 4: 800},
    ),
    "aerofoil": Flow(
        AEROFOIL,
        "quantities/drag",
        [{"fineness": each} for each in (0.7, 1, 1.4, 2)],
        partial(foam_turbulent.aerofoil, angle=10),
        {2: 700, 4: 1200},
    ),
}


def _ours(flow: Flow) -> Iterator[Run]:
    for parameters in flow.ours:
        case = read_case(flow.case, {f"parameters.{n}": x for n, x in parameters.items()})
        assert case.mesh
        read = partial(_read, case.mesh.file, case.parameters)
        domain = with_layers(case, case.mesh.layers, read, "P2P1") if case.mesh.layers else read()
        for _ in range(1 + (parameters is flow.ours[0])):  # The very first run only compiles.
            began = time.perf_counter()
            outcome = (found := SteadyFlow(case, domain, SolverOptions())).solve()
        if not outcome.converged:
            raise ConvergenceError(outcome.reason)
        drag = np.ravel(found.measurements.columns()[flow.series][-1])[0]
        yield Run(f"{found.system.dofs:,} dofs", [time.perf_counter() - began], [drag])


def _read(file: Path, parameters: Mapping[str, float], for_layers: bool = False) -> mesh_gen.Domain:
    return mesh_gen.read(file, parameters=parameters, for_layers=for_layers)


def _theirs(flow: Flow, prefix: Path) -> Iterator[Run]:
    for fineness, iterations in flow.theirs.items():
        with tempfile.TemporaryDirectory() as folder:
            cells, seconds, drags = flow.peer(prefix, Path(folder), fineness, iterations)
        settled = np.ptp(drags[-round(_LAST * drags.size) :]) <= _SETTLED * drags[-1]
        size = f"{cells:,} cells" + ("" if settled else ", not settled")
        yield Run(size, seconds.tolist(), drags.tolist())


def _rows(solver: str, runs: list[Run], limit: float) -> Iterator[list[str]]:
    for run in runs:
        drag, arrival = run.drags[-1], run.arrival(limit)
        wait = (
            f"{arrival:.3g}"
            if arrival < math.inf
            else f"never (near its own: {run.arrival(drag):.3g})"
        )
        yield [solver, run.size, f"{drag:.5g}", f"{drag / limit - 1:+.2%}", wait]


def main(argv: Sequence[str]) -> int:
    """Print a table for each flow."""
    parser = argparse.ArgumentParser(prog="scripts/benchmark turbulent", description=__doc__)
    parser.add_argument("--flows", nargs="+", default=list(_FLOWS), choices=list(_FLOWS))
    parser.add_argument("--openfoam", type=Path, help="a conda environment that has OpenFOAM")
    arguments = parser.parse_args(argv)
    for name in arguments.flows:
        flow = _FLOWS[name]
        runs = list(_ours(flow))
        rows = list(_rows("stokes-gen", runs, runs[-1].drags[-1]))
        if arguments.openfoam:
            runs, (coarse, fine) = list(_theirs(flow, arguments.openfoam)), [*flow.theirs][-2:]
            before, last = (each.drags[-1] for each in runs[-2:])
            rows += _rows("simpleFoam", runs, last + (last - before) / ((fine / coarse) ** 2 - 1))
        header = ["Solver", "Mesh", "Drag", "From the limit", "Seconds to 1%"]
        print(f"## {name}\n\n{markdown(header, rows)}\n", flush=True)
    return 0
