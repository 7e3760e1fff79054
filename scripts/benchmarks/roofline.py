"""Where a solve spends its time, how near each kernel is to the host's limits, and its messages."""

import time
import timeit
from collections import defaultdict
from pathlib import Path
from typing import Any

import cffi
import numpy as np
from mpi4py import MPI

from benchmarks.cases import Problem, build
from benchmarks.suite import Case
from benchmarks.tables import markdown
from stokes_gen._common.errors import ConvergenceError
from stokes_gen._operator.kernels.build import shared_library, vector_bytes
from stokes_gen._operator.kernels.library import Steps, zeros
from stokes_gen._solver.fast.method import Fast


def limits() -> tuple[float, float]:
    """Return one core's bytes per second from main memory, and its single-precision flop rate."""
    ffi, source = cffi.FFI(), Path(__file__).with_name("limits.c").read_text()
    ffi.cdef(
        "void stream(long, float, float *, float *); double multiply_add(long, float, float *);"
    )
    lib: Any = ffi.dlopen(str(shared_library(f"#define VECTOR_BYTES {vector_bytes()}\n{source}")))
    n = 1 << 26
    arrays = [zeros(n, np.float32) for _ in range(2)]
    arrays[0][:] = arrays[1][:] = 1
    a, b = (ffi.from_buffer("float[]", each) for each in arrays)
    streaming = min(timeit.repeat(lambda: lib.stream(n, 0.5, b, a), number=1, repeat=7))
    computing = min(timeit.repeat(lambda: lib.multiply_add(1 << 22, 0.5, a), number=1, repeat=7))
    return 12 * n / streaming, lib.multiply_add(1 << 22, 0.5, a) / computing


def profile(case: Case, mu: float, rounds: int) -> str:
    """Time every step of some solves with ``fast``, and return rank 0's table. Collective."""
    problem = Problem(case, build(case), mu)
    system = problem.system()
    method, b = Fast(system, 1e-10, 1000), problem.right_side(system).b
    method.set_up()
    outcome = method.solve(b, np.zeros(b.size))
    if not outcome.converged:
        raise ConvergenceError(f"fast did not converge: {outcome.reason}")
    # Seconds, bytes, flops, messages and calls.
    sums: dict[str, list[float]] = defaultdict(lambda: [0.0] * 5)

    def run(steps: Steps) -> None:
        for step in steps:
            start = time.perf_counter()
            step.call()
            took = time.perf_counter() - start, step.bytes, step.flops, step.messages, 1
            sums[step.name] = [a + b for a, b in zip(sums[step.name], took, strict=True)]

    whole = timeit.timeit(lambda: method.solve(b, np.zeros(b.size)), number=rounds)
    method.fgmres.run = run
    for _ in range(rounds):
        method.solve(b, np.zeros(b.size))
    bandwidth, rate = limits()

    count, total = rounds * outcome.iterations, sum(each[0] for each in sums.values())
    rows = []
    for name, (seconds, moved, flops, _, _) in sorted(sums.items(), key=lambda each: -each[1][0]):
        least = max(moved / bandwidth, flops / rate * (2 if "double" in name else 1))
        sizes = [f"{moved / count / 1e6:.2f}", f"{flops / count / 1e6:.2f}"]
        rates = [f"{moved / seconds / 1e9:.0f}", f"{flops / seconds / 1e9:.1f}"]
        figures = [*sizes, *rates, f"{least / seconds:.0%}"] if moved else [""] * 5
        rows.append([name, f"{seconds / total:.1%}", *figures])
    header = ["Kernel", "Time", "MB an iteration", "Mflop", "GB/s", "Gflop/s", "Of the roofline"]
    lines = [
        f"One core: {bandwidth / 1e9:.1f} GB/s from memory, {rate / 1e9:.0f} Gflop/s in float32.",
        f"{system.dofs:,} dofs, μ = {mu:g}: {outcome.iterations} iterations of "
        f"{1e3 * whole / count:.2f} ms, with {1e3 * total / count:.2f} ms in these kernels.\n",
        markdown(header, rows),
    ]
    if system.comm.size > 1:
        halos = [each for name, each in sums.items() if name.startswith("halo")]
        messages, exchanges = (
            system.comm.allreduce(sum(each[k] for each in halos) / count, MPI.MAX) for k in (3, 4)
        )
        reductions = 1 + sums["residual norms"][4] / count
        lines.append(
            f"\nAn iteration on the busiest of {system.comm.size} ranks: {exchanges:.0f} halo "
            f"exchanges, {messages:.0f} messages sent, {reductions:.1f} reductions."
        )
    return "\n".join(lines)
