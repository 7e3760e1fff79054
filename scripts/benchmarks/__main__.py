"""Time the default solver beside its peers. Run it on idle cores; docs/benchmark.md has more."""

import argparse
import importlib
import math
import os
import platform
import sys
from collections.abc import Sequence
from dataclasses import replace

from benchmarks import start_up, suite, tables
from benchmarks.contest import contest
from mesh_gen import MeshError
from stokes_gen._common.errors import StokesGenError

_PARTS = [*suite.CONTESTS, "start-up", "kernels"]
_APART = (
    "flow",
    "step",
    "steady",
    "plate",
    "hosts",
    "hard",
    "blocks",
    "release",
    "wait",
    "adaptive",
    "sensitivities",
    "stability",
    "eddies",
    "turbulent",
    "axisymmetric",
)


def _positive(text: str) -> float:
    if not 0 < float(text) < math.inf:
        raise argparse.ArgumentTypeError(f"{text} is not a positive number")
    return float(text)


def _parse(argv: Sequence[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="scripts/benchmark",
        description=__doc__,
        epilog="scripts/benchmark flow compares whole flows in time, step the cost of one step, "
        "steady whole steady flows, plate a boundary layer, and hosts a solve across a network; "
        "adaptive compares adapted meshes with uniform ones, hard counts iterations on stretched "
        "cells, blocks times the profiling, and release and wait compare this code with a "
        "release's. sensitivities times twenty derivatives, stability the eigenvalues, eddies "
        "a step with turbulence: wale, and axisymmetric a nozzle beside its run in 3D. "
        "turbulent times a drag beside simpleFoam. Each has its own --help.",
    )
    add = parser.add_argument
    add("parts", nargs="*", metavar="PART", help=f"{', '.join(_PARTS)} or all; by default square")
    add("--mesh", help=f"square, cube, {', '.join(suite.STRETCHED)}, or a file")
    add("--aspect", type=_positive, help="that of a stretched --mesh: 200 for a layer, else 4")
    add("--size", type=_positive, default=1 / 40, help="the cell size of a built-in --mesh")
    add("--refine", type=int, default=0, choices=range(8), metavar="N", help="refines --mesh")
    add("--element", default="P2P1", choices=["P2P1", "P3P2"], help="the element on --mesh")
    add("--solvers", nargs="+", choices=suite.SOLVERS, help="the peers, in place of the usual ones")
    add("--mu", nargs="+", type=_positive, default=[1, 1e-2, 1e-4], help="the viscosities")
    add("--rounds", type=int, default=7, help="the solves of which each time is the median")
    arguments = parser.parse_args(argv)
    if unknown := set(arguments.parts) - {*_PARTS, "all"}:
        known = ", ".join([*_PARTS, *_APART, "all"])
        parser.error(f"unknown part {min(unknown)!r}; choose from {known}")
    if arguments.rounds < 1:
        parser.error("--rounds must be positive")
    return arguments


def _run(arguments: argparse.Namespace) -> list[str]:
    """Print each part, and return what went wrong."""
    contests, case = dict(suite.CONTESTS), suite.MESH_1
    parts = list(_PARTS if "all" in arguments.parts else arguments.parts)
    if arguments.mesh:
        case = suite.Case(arguments.mesh, arguments.size, arguments.refine, arguments.element)
        case = replace(case, aspect=arguments.aspect or (200 if "layer" in case.shape else 4))
        contests["mesh"] = suite.field(case)
        if parts != ["kernels"]:
            parts.insert(0, "mesh")
    faults = []
    for part in parts or ["square"]:
        if part == "kernels":
            from benchmarks.roofline import MPI, profile  # this starts MPI

            text = profile(case, arguments.mu[0], arguments.rounds)
            if MPI.COMM_WORLD.rank == 0:
                print(f"## kernels\n\n{text}\n")
            continue
        print(f"## {part}\n", flush=True)
        if part == "start-up":
            print(start_up.compare(arguments.rounds), end="\n\n")
            continue
        entrants = contests[part]
        mus = [1.0] if part == "viscosity" else list(dict.fromkeys(arguments.mu))
        cases = [None] if part == "scaling" else dict.fromkeys(each.case for each in entrants)
        for own in cases:
            chosen = [each for each in entrants if own in (None, each.case)]
            if own and arguments.solvers:
                chosen = suite.field(own, *arguments.solvers)
            if platform.machine() != "x86_64":
                chosen = [each for each in chosen if each.solver != "avx2"]
            if own and part == "factorised":
                print(f"The {own.shape}, with {own.element}:\n")
            if own and own.viscosity:
                print(f"The {own.shape}, with the viscosity's {own.viscosity}:\n")
            results = contest(chosen, mus, arguments.rounds)
            print(tables.table(results), end="\n\n", flush=True)
            faults += [f"{part}: {fault}" for fault in tables.faults(results)]
    return faults


def main(argv: Sequence[str]) -> int:
    """Return 0 if every solve converged, and to the same solution."""
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        os.environ[name] = "1"
    if argv and argv[0] in _APART:
        return int(importlib.import_module(f"benchmarks.{argv[0]}").main(argv[1:]))
    try:
        faults = _run(_parse(argv))
    except (StokesGenError, MeshError) as error:
        faults = [str(error)]
    for fault in faults:
        print(f"benchmark: {fault}", file=sys.stderr)
    return 1 if faults else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
