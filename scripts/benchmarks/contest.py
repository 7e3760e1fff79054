"""Time entrants in turns, each in a process that sleeps while another one works."""

import json
import os
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.suite import Entrant
from stokes_gen._app.processes import mpiexec
from stokes_gen._common.errors import StokesGenError

ANSWER = "answer: "

_BUDGET, _SET_UP_BUDGET = 12.0, 6.0
"""An entrant sits the remaining rounds out once its solves, or its set-ups, have taken so long."""


@dataclass
class Result:
    """One entrant's figures at one viscosity.

    Attributes:
        setup_seconds: The median time of a set-up.
        times: Of each solve, in seconds.
        residual: Recomputed from the solution, in the same way for all entrants.
        memory: The peak, in bytes, summed over ranks.
        distance: From the reference on the same case: the larger of the relative Euclidean
            distances of velocity and pressure. None for the reference itself.
    """

    entrant: Entrant
    mu: float
    dofs: int
    setup_seconds: float
    times: list[float]
    iterations: int
    converged: bool
    residual: float
    memory: int
    distance: float | None = None

    @property
    def seconds(self) -> float:
        """The median time of a solve."""
        return statistics.median(self.times)

    @property
    def throughput(self) -> float:
        """Dofs per second per core."""
        return self.dofs / (self.seconds * self.entrant.ranks)


class Remote:
    """An entrant's process."""

    def __init__(self, entrant: Entrant, process: subprocess.Popen[str]) -> None:
        self.entrant, self._process = entrant, process

    def __call__(self, *call: Any) -> dict[str, Any]:
        """Call a method of its ``Worker``, and wait for the answer."""
        assert self._process.stdin and self._process.stdout
        print(json.dumps(call), file=self._process.stdin, flush=True)
        lines = (
            line.removeprefix(ANSWER) for line in self._process.stdout if line.startswith(ANSWER)
        )
        answer: dict[str, Any] = json.loads(next(lines, '{"error": "its process died"}'))
        if "error" in answer:
            raise StokesGenError(f"{self.entrant.label}: {answer['error']}")
        return answer


@contextmanager
def started(entrant: Entrant) -> Iterator[Remote]:
    """Start an entrant's process, and have it build its mesh."""
    launcher = mpiexec(entrant.ranks) if entrant.ranks > 1 else []
    flags = {"STOKES_GEN_CFLAGS": "-march=x86-64-v3"} if entrant.solver == "avx2" else {}
    path = os.pathsep.join(filter(None, [str(Path(__file__).parents[1]), os.getenv("PYTHONPATH")]))
    with subprocess.Popen(
        [*launcher, sys.executable, "-m", "benchmarks.worker"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
        env={**os.environ, **flags, "PYTHONPATH": path},
    ) as process:
        remote = Remote(entrant, process)
        remote("load", entrant.solver, asdict(entrant.case))
        yield remote
        process.communicate("")


def contest(entrants: Sequence[Entrant], mus: Sequence[float], rounds: int) -> list[Result]:
    """Return each entrant's result at each viscosity."""
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        remotes = [stack.enter_context(started(entrant)) for entrant in entrants]
        return [result for mu in mus for result in _heat(remotes, mu, rounds, folder)]


def _heat(remotes: list[Remote], mu: float, rounds: int, folder: Path) -> list[Result]:
    set_ups: list[list[dict[str, Any]]] = [[] for _ in remotes]
    for _ in range(rounds):
        for remote, its_own in zip(remotes, set_ups, strict=True):
            if sum(each["setup_seconds"] for each in its_own) < _SET_UP_BUDGET:
                its_own.append(remote("set_up", mu))
    figures: list[dict[str, Any]] = [
        own[0] | {"setup_seconds": statistics.median(e["setup_seconds"] for e in own), "times": []}
        for own in set_ups
    ]
    for _ in range(rounds):
        for remote, its in zip(remotes, figures, strict=True):
            if sum(its["times"]) < _BUDGET:
                its.update(remote("solve"))
                its["times"].append(its.pop("seconds"))
    files = {remote.entrant: folder / f"{k}.npz" for k, remote in enumerate(remotes)}
    results = [
        Result(remote.entrant, mu, **its, **remote("report", str(files[remote.entrant])))
        for remote, its in zip(remotes, figures, strict=True)
    ]
    for result in results:
        rivals = [each for each in files if each.case == result.entrant.case]
        reference = next((each for each in rivals if each.solver == "mumps"), rivals[0])
        if reference != result.entrant:
            result.distance = distance(files[result.entrant], files[reference])
    return results


def distance(solution: Path, reference: Path) -> float:
    """Return the larger relative distance, in velocity or pressure, of two workers' reports."""
    with np.load(solution) as ours, np.load(reference) as theirs:
        norm = np.linalg.norm
        return float(np.max([norm(ours[key] - theirs[key]) / norm(theirs[key]) for key in "up"]))
