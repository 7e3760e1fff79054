"""A warm run of the default problem, from start to exit, beside stock PETSc's solve alone."""

import statistics
import subprocess
import tempfile
import time
from pathlib import Path

from benchmarks.contest import started
from benchmarks.suite import MESH_1, Entrant


def compare(rounds: int) -> str:
    """Time the two in turns, and return a sentence about their medians."""
    command = [Path(__file__).parents[1] / "run"]

    def run() -> float:
        start = time.perf_counter()
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
        return time.perf_counter() - start

    with tempfile.TemporaryDirectory() as folder, started(Entrant("stock", MESH_1)) as stock:
        run()
        stock("set_up", 1.0)
        pairs = [(run(), stock("solve")["seconds"]) for _ in range(rounds)]
    ours, theirs = map(statistics.median, zip(*pairs, strict=True))
    return (
        f"A warm run takes {ours:.2f} s from start to exit, and stock PETSc's solve alone "
        f"{theirs:.2f} s: a ratio of {ours / theirs:.2f}."
    )
