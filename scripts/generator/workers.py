"""Long-lived processes that run cases, and are killed if one takes too long."""

import json
import os
import select
import shutil
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

from stokes_gen._app.processes import mpiexec
from stokes_gen._common.cache import cache_folder
from stokes_gen._results.record import RunRecord
from stokes_gen._results.store import read_result

DONE = "generator: done"

_RUNS = 150
"""A worker is replaced after so many, since each leaves compiled kernels in its memory."""

_YIELDING = {
    "MPIR_CVAR_CH4_PROGRESS_THROTTLE": "1",
    "MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT": "256",
}
"""On a busy machine, a rank that waits must give its core away."""


class Worker:
    """It starts with its first run, and anew after one that has hung or crashed.

    Args:
        seconds: The time limit of a run. One that has had to compile gets a second attempt.
    """

    def __init__(self, ranks: int, seconds: float) -> None:
        self.ranks, self._seconds, self._runs = ranks, seconds, 0
        self._process: subprocess.Popen[bytes] | None = None

    def run(
        self, file: Path, folder: Path, end: float | None = None, restart: Path | None = None
    ) -> RunRecord:
        """Run a case into a new folder. A run that has hung has the status "timeout"."""
        request: dict[str, object] = {
            "file": file,
            "folder": folder,
            "end": end,
            "restart": restart,
        }
        compiled, record = _compiled(), self._attempt(request, folder)
        if record.status == "timeout" and _compiled() != compiled:  # That took its time.
            shutil.rmtree(folder)
            record = self._attempt(request, folder)
        return record

    def _attempt(self, request: dict[str, object], folder: Path) -> RunRecord:
        process, self._runs = self._process or self._start(), self._runs + 1
        assert process.stdin
        assert process.stdout
        folder.mkdir()
        with suppress(BrokenPipeError):  # The end of its output will tell.
            process.stdin.write(json.dumps(request, default=str).encode() + b"\n")
        said, deadline = "", time.monotonic() + self._seconds
        while DONE not in said:
            if not select.select([process.stdout], [], [], max(deadline - time.monotonic(), 0))[0]:
                self.stop()
                return RunRecord(status="timeout", message=f"no end within {self._seconds:g} s")
            if not (more := os.read(process.stdout.fileno(), 2**16)):
                self.stop()
                return RunRecord(status="failed", message=f"the process died: {said[-2000:]}")
            said += more.decode(errors="replace")
        if self._runs == _RUNS:
            self.stop()
        return read_result(folder)

    def stop(self) -> None:
        """End its processes. A launcher's ranks follow it."""
        if process := self._process:
            with process, suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
        self._process, self._runs = None, 0

    def _start(self) -> subprocess.Popen[bytes]:
        launcher = mpiexec(self.ranks) if self.ranks > 1 else []
        path = [str(Path(__file__).parents[1]), *filter(None, [os.environ.get("PYTHONPATH")])]
        self._process = subprocess.Popen(
            [*launcher, sys.executable, "-m", "generator.worker"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            bufsize=0,
            env={**_YIELDING, **os.environ, "PYTHONPATH": os.pathsep.join(path)},
            start_new_session=True,
        )
        return self._process


def _compiled() -> int:
    """Return the number of kernels in the cache."""
    return sum(1 for _ in cache_folder("kernels").glob("*"))
