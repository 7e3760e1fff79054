"""Ask Slurm what has become of jobs: one command at a time, for all of them, ever less often."""

import os
import re
import subprocess
import time
from collections.abc import Collection

_ENDS = {
    "BOOT_FAIL": "its node did not start",
    "CANCELLED": "it was cancelled",
    "DEADLINE": "it could not finish before its deadline",
    "NODE_FAIL": "one of its nodes failed",
    "OUT_OF_MEMORY": "it ran out of memory; ask for more with hydra.launcher.mem_gb",
    "PREEMPTED": "it had to give way to another job",
    "TIMEOUT": "its time was up; ask for more with hydra.launcher.timeout_min",
}
"""The states in which Slurm has ended a job itself, and what each means."""

_OVER_MEMORY = re.compile(r"error: .*(Exceeded (job|step) memory limit|oom.kill event)")
"""A cluster without cgroups, or without accounts, may say it only so, and call the job FAILED."""

GONE = "GONE"
"""Our state for a job that has left the queue, on a cluster that keeps no accounts."""

_FINAL = (*_ENDS, "COMPLETED", "FAILED", GONE)

# The wait between two questions doubles from one to the other, since a whole cluster asks there.
_SHORTEST_SECONDS = 2.0
_LONGEST_SECONDS = 60.0

_ANSWER_SECONDS = 120
"""A command that takes longer has given no answer."""


def has_ended(state: str | None) -> bool:
    """Return whether a job in this state will not run any more."""
    return state is not None and state.split()[0] in _FINAL


def reason(state: str | None, output: str) -> str | None:
    """Return why Slurm has ended a job, if it has, from its state and its tasks' output."""
    if _OVER_MEMORY.search(output):
        state = "OUT_OF_MEMORY"
    meaning = _ENDS.get(state.split()[0]) if state else None
    return meaning and f"Slurm ended the job as {state}: {meaning}"


class States:
    """The states of this user's jobs.

    The queue tells whether a job lives, since one that was preempted or lost its node may be put
    back. The accounts remember the jobs that have left it, and know which ran out of memory.
    """

    def __init__(self) -> None:
        self._seen: set[str] = set()
        self._asked, self._wait = -_LONGEST_SECONDS, _SHORTEST_SECONDS

    def hurry(self) -> None:
        """Ask again soon, because something has happened."""
        self._wait = _SHORTEST_SECONDS

    def poll(self, jobs: Collection[str]) -> dict[str, str | None]:
        """Return each job's state, None where Slurm knows none; or nothing if it is too soon."""
        if not jobs or time.monotonic() < self._asked + self._wait:
            return {}
        queued = _table(
            "squeue", "--all", "--states=all", f"--user={os.getuid()}", "--format=%i|%T"
        )
        states = {job: (queued or {}).get(job) for job in jobs}
        self._seen.update(job for job, state in states.items() if state)
        if left := [job for job, state in states.items() if state is None or has_ended(state)]:
            accounts = (
                _table("sacct", "-o", "JobID,State", "--parsable2", "-j", ",".join(left)) or {}
            )
            # A job counts as FAILED or COMPLETED though one of its steps ran out of memory.
            starved = {
                step.partition(".")[0] for step, state in accounts.items() if "OUT_OF_ME" in state
            }
            for job in left:
                recorded = "OUT_OF_MEMORY" if job in starved else accounts.get(job)
                gone = GONE if queued is not None and job in self._seen else None
                known = [recorded, states[job], gone]  # The accounts may lag behind the queue.
                states[job] = next(filter(has_ended, known), recorded)
        self._asked, self._wait = time.monotonic(), min(2 * self._wait, _LONGEST_SECONDS)
        return states


def _table(*command: str) -> dict[str, str] | None:
    """Return the second column of a command's answer by its first, or None if there is none."""
    # Settings that a user has made for their own eyes would hide jobs.
    environment = {k: v for k, v in os.environ.items() if not k.startswith(("SQUEUE_", "SACCT_"))}
    try:
        answer = subprocess.run(
            command,
            env=environment,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=_ANSWER_SECONDS,
            check=True,
        ).stdout
    except (OSError, subprocess.SubprocessError):
        return None
    rows = ([cell.strip() for cell in line.split("|")] for line in answer.splitlines())
    return {row[0]: row[1] for row in rows if len(row) > 1 and row[1]}
