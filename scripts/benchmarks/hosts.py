"""Solve across two hosts, which are network namespaces of this machine, under added latency.

It needs root, iproute2 and MPICH. Each host runs one rank, and they talk only through TCP.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from benchmarks.contest import distance
from benchmarks.network import ADDRESSES, DEVICE, two_hosts
from benchmarks.tables import AGREEMENT, markdown
from stokes_gen._app.processes import mpiexec

_SECONDS = 180
# MPICH calls this in the place of ssh, with options, a host and a command.
_LAUNCHER = """#!/bin/sh
while [ "${1#-}" != "$1" ]; do shift; done
host=$1; shift
exec ip netns exec "%s-$host" unshare --uts sh -c "hostname $host; $*"
"""


def _solve(path: str) -> None:
    """Be a rank: solve on mesh 1, store the solution, and print the figures. Collective."""
    from dataclasses import asdict

    from mpi4py import MPI

    from benchmarks.suite import MESH_1
    from benchmarks.worker import Worker
    from stokes_gen._operator.kernels.library import Steps, run

    comm, worker, waits = MPI.COMM_WORLD, Worker(), [0]
    worker.load("fast", asdict(MESH_1))
    worker.set_up(1.0)
    solves = [worker.solve() for _ in range(9)]

    def counted(steps: Steps) -> None:
        waits[0] += sum(step.name.startswith("halo") for step in steps)
        run(steps)

    worker.method.fgmres.run = counted
    figures = worker.solve() | {"seconds": np.median([each["seconds"] for each in solves])}
    worker.report(path)
    one, began = np.zeros(1), time.perf_counter()
    for _ in range(1000):
        comm.Allreduce(MPI.IN_PLACE, one)
    figures |= {"latency": (time.perf_counter() - began) / 1000, "waits": waits[0]}
    figures["hosts"] = len(set(comm.allgather(os.uname().nodename)))
    if comm.rank == 0:
        print(json.dumps(figures))


def _run(launcher: list[str], path: Path, **environment: str) -> dict[str, float]:
    code = f"from benchmarks.hosts import _solve; _solve({str(path)!r})"
    done = subprocess.run(
        [*launcher, sys.executable, "-c", code],
        env=os.environ | environment,
        check=True,
        capture_output=True,
        text=True,
        timeout=_SECONDS,
    )
    return dict(json.loads(done.stdout.splitlines()[-1]))


def _runs(folder: Path, delays: Sequence[int]) -> Iterator[tuple[str, dict[str, float]]]:
    yield "One rank", _run([], folder / "serial.npz")
    yield "Two ranks on one host", _run(mpiexec(2), folder / "latest.npz")
    prefix, script = f"stokes-gen-{os.getpid()}", folder / "launch"
    script.write_text(_LAUNCHER % prefix)
    script.chmod(0o700)
    options = ["-launcher", "ssh", "-launcher-exec", str(script), "-localhost", ADDRESSES[0]]
    tcp = {"MPIR_CVAR_CH4_NETMOD": "ofi", "FI_PROVIDER": "tcp", "FI_TCP_IFACE": DEVICE}
    launcher = [*mpiexec(2), *options, "-hosts", ",".join(ADDRESSES)]
    for delay in delays:
        with two_hosts(prefix, 1e-6 * delay) as (first, _):
            figures = _run(["ip", "netns", "exec", first, *launcher], folder / "latest.npz", **tcp)
        yield f"Two hosts, {delay} µs added", figures


def main(argv: Sequence[str]) -> int:
    """Print each run beside the model; return 1 if one fails or finds another solution."""
    parser = argparse.ArgumentParser(prog="scripts/benchmark hosts", description=__doc__)
    parser.add_argument("--delays", nargs="+", type=int, default=[0, 100, 500], metavar="µs")
    delays, passed, arithmetic = sorted(parser.parse_args(argv).delays), True, 0.0
    rows: list[list[str]] = []
    with tempfile.TemporaryDirectory() as scratch:
        try:
            for name, run in _runs(folder := Path(scratch), delays):
                each, waits = (run[key] / run["iterations"] for key in ("seconds", "waits"))
                apart, model = 0.0, ""
                if rows:
                    apart = distance(folder / "latest.npz", folder / "serial.npz")
                    arithmetic = arithmetic or each
                    model = f"{1e3 * (arithmetic + (waits + 1) * run['latency']):.1f}"
                passed &= bool(run["converged"]) and apart <= AGREEMENT
                counts = [f"{run['hosts']}", f"{run['iterations']}", f"{waits:.0f}"]
                times = [f"{1e6 * run['latency']:.0f}", f"{1e3 * each:.1f}", model]
                rows.append([name, *counts, *times, f"{apart:.0e}"])
        except (OSError, subprocess.SubprocessError) as error:
            passed = False
            print(f"benchmark: {error} {getattr(error, 'stderr', '')}", file=sys.stderr)
    header = ["Run", "Hosts", "Iterations", "Exchanges", "Latency, µs", "ms an iteration", "Model"]
    print(markdown([*header, "Distance"], rows))
    return int(not passed)
