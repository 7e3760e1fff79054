"""A sweep within a budget: which of its jobs fit the machine and the time, and in which order."""

import math
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from stokes_gen._app import costs, identity, memory, records
from stokes_gen._app.console import log
from stokes_gen._app.task import Task
from stokes_gen._common.text import counted
from stokes_gen._results.record import RunRecord
from stokes_gen._study.report import claims, published
from stokes_gen._study.report.runs import Run

_MEMORY_SHARE = 0.8
"""Of the free memory, since a job's need is only an estimate and the machine must stay usable."""

_TWIN = "another experiment has the same job"
_LATE = "the budget is spent"


@dataclass(frozen=True, eq=False)
class _Candidate:
    """A job that is still to do, with the run that it should become and its need of memory."""

    task: Task
    run: Run
    size: float


class Budget:
    """The jobs of a sweep that fit a time, the decisive ones first and on the coarser meshes.

    Iterating gives the jobs to run. Each choice is made anew, from the time that is left and the
    speed of the jobs so far. No job outlasts the budget, which becomes its time limit.
    """

    def __init__(self, tasks: Sequence[Task], seconds: float) -> None:
        self._seconds, self._pace = seconds, costs.Pace()
        self._deadline = time.monotonic() + seconds
        self._reached = [task for task in tasks if task.earlier]
        for record in filter(None, (task.earlier for task in tasks)):
            self._pace.learn(costs.as_run(record))
        self._free = _MEMORY_SHARE * memory.free_bytes()
        self._waiting: list[_Candidate] = []
        self._twins: list[Task] = []
        seen = {identity.digest(task.job, task.settings) for task in self._reached}
        for task in (task for task in tasks if not task.earlier):
            if (name := identity.digest(task.job, task.settings)) in seen:
                self._twins.append(task)
            else:
                self._waiting.append(_candidate(task))
            seen.add(name)
        self._waiting.sort(key=self._rank)

    def _rank(self, each: _Candidate) -> tuple[bool, int, float]:
        return not claims.decides(each.run), _mesh(each), self._pace.seconds(each.run)

    def _obstacle(self, each: _Candidate, left: float) -> str:
        """Return why a job cannot run in the seconds that are left; nothing if it can."""
        settings, seconds = each.task.settings, self._pace.seconds(each.run)
        if each.size > (settings.memory_limit or self._free):
            return "there is too little memory"
        if seconds > settings.time_limit:
            return "time_limit is too short"
        return _LATE if seconds > left else ""

    def _forecast(self) -> Iterator[tuple[_Candidate, str]]:
        left = self._deadline - time.monotonic()
        for each in self._waiting:
            if not (obstacle := self._obstacle(each, left)):
                left -= self._pace.seconds(each.run)
            yield each, obstacle

    def outlook(self) -> list[tuple[Task, str]]:
        """Return the jobs that are to do, in order, each with its time or why it is left out."""
        return [
            (each.task, f"left out: {why}" if why else _time(self._pace.seconds(each.run)))
            for each, why in self._forecast()
        ] + [(task, f"left out: {_TWIN}") for task in self._twins]

    def announce(self) -> None:
        """Say how long the jobs that fit should take, and what is left out."""
        forecast = list(self._forecast())
        chosen = [each for each, obstacle in forecast if not obstacle]
        log.info(
            "The budget of %s holds %s, which should take about %s%s.",
            _time(self._seconds),
            counted(len(chosen), "job"),
            _time(sum(self._pace.seconds(each.run) for each in chosen)),
            f": {_by_mesh(chosen)}" if chosen else "",
        )
        self._list_left_out(forecast)
        if self._twins:
            log.info("Run only once: %s that experiments share.", counted(len(self._twins), "job"))

    def _list_left_out(self, forecast: Sequence[tuple[_Candidate, str]]) -> None:
        for reason in dict.fromkeys(obstacle for _, obstacle in forecast if obstacle):
            jobs = [each for each, obstacle in forecast if obstacle == reason]
            more = sum(self._pace.seconds(each.run) for each in jobs)
            advice = f" The same command goes on with them; all need {_time(more)}."
            log.info("Left out, as %s: %s.%s", reason, _by_mesh(jobs), advice * (reason == _LATE))

    def conclude(self) -> None:
        """Say what has been left out in the end."""
        self._list_left_out([(each, self._obstacle(each, 0)) for each in self._waiting])

    def __len__(self) -> int:
        """Return how many jobs will have been reached, as far as that can be foreseen."""
        return len(self._reached) + sum(not obstacle for _, obstacle in self._forecast())

    def __iter__(self) -> Iterator[Task]:
        yield from list(self._reached)
        while each := next((each for each, why in self._forecast() if not why), None):
            self._waiting.remove(each)
            self._reached.append(task := each.task)
            limit = min(task.settings.time_limit, math.ceil(self._deadline - time.monotonic()))
            yield replace(task, settings=replace(task.settings, time_limit=limit))
            if record := records.stored(task.job.folder):
                self._pace.learn(costs.as_run(record))


def _candidate(task: Task) -> _Candidate:
    settings = task.settings
    cells, dim = memory.coarse_size(settings.mesh)
    _, size = memory.estimate(settings, cells, dim)
    record = RunRecord(status="converged", cells=int(memory.refined(settings, cells, dim)))
    return _Candidate(task, costs.as_run(records.complete(record, task.job, settings)), size)


def _mesh(each: _Candidate) -> int:
    return published.mesh_of_cells(each.run)


def _by_mesh(jobs: Sequence[_Candidate]) -> str:
    counts = sorted(Counter(map(_mesh, jobs)).items())
    return ", ".join(f"{n} on mesh {mesh}" if mesh else f"{n} below mesh 1" for mesh, n in counts)


def _time(seconds: float) -> str:
    for unit, length in (("h", 3600), ("min", 60)):
        if seconds >= 1.5 * length:
            return f"{float(f'{seconds / length:.2g}'):,g} {unit}"
    return f"{seconds:.0f} s"
