"""A child process that gets this one's signals, keeps to a time limit, and dies with it."""

import ctypes
import os
import signal
import sys
import time
import traceback
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from types import FrameType
from typing import NoReturn

_PR_SET_PDEATHSIG = 1
_POLL_SECONDS = 0.005

_ECHO_SECONDS = 2.0
"""A request to stop that follows another so soon is the same one, which came by two ways."""

type Work = Sequence[str] | Callable[[], int]
"""A command, or a function that returns an exit status and runs in a copy of this process."""


@dataclass(frozen=True)
class Ending:
    """How a child ended.

    Attributes:
        code: Its exit status, or minus the signal that killed it.
        received: The first signal that asked this process to stop, or 0.
        timed_out: Whether it was stopped at its time limit.
    """

    code: int
    received: int = 0
    timed_out: bool = False


def passed_on(received: int) -> signal.Signals:
    """Return the signal that a request to stop counts as."""
    return signal.SIGINT if received == signal.SIGINT else signal.SIGTERM


def run(
    work: Work, environment: Mapping[str, str], seconds: float, grace: float, stop: int | None
) -> Ending:
    """Run a child to its end.

    Args:
        seconds: After this time it is asked to stop, and ``grace`` seconds later it is killed.
        stop: The signal that asks it to stop, in place of SIGINT and SIGTERM.
    """
    # SIGUSR2 is how submitit learns that Slurm's time is nearly up.
    watched = [signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGUSR2, signal.SIGTSTP]
    if signal.getsignal(signal.SIGHUP) == signal.SIG_IGN:  # under nohup
        watched.remove(signal.SIGHUP)
    received, since = 0, 0.0

    def send(number: int) -> None:
        with suppress(ProcessLookupError):
            os.kill(pid, number)

    def note(number: int, frame: FrameType | None) -> None:
        nonlocal received, since
        if number == signal.SIGTSTP:  # Ctrl-Z
            send(signal.SIGSTOP)
            os.kill(os.getpid(), signal.SIGSTOP)
            send(signal.SIGCONT)
        elif not received:
            received, since = number, time.monotonic()
            send(stop or passed_on(number))
        # A second request kills the job, but Slurm's warning and what follows it are one.
        elif signal.SIGUSR2 not in (number, received) and time.monotonic() > since + _ECHO_SECONDS:
            send(signal.SIGKILL)

    mask = signal.pthread_sigmask(signal.SIG_BLOCK, watched)
    try:
        pid = _start(work, environment, watched)
        handlers = {number: signal.signal(number, note) for number in watched}
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
    deadline, timed_out = time.monotonic() + seconds, False
    try:
        while not (waited := os.waitpid(pid, os.WNOHANG))[0]:
            time.sleep(_POLL_SECONDS)
            if time.monotonic() > deadline:
                send(signal.SIGKILL if timed_out else (stop or signal.SIGTERM))
                deadline, timed_out = time.monotonic() + grace, True
    except BaseException:
        send(signal.SIGKILL)
        raise
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
    if callable(work):  # It may have left a compiler or gmsh at work. A launcher tidies up itself.
        with suppress(OSError):
            os.killpg(pid, signal.SIGKILL)
    return Ending(os.waitstatus_to_exitcode(waited[1]), received, timed_out)


def _start(work: Work, environment: Mapping[str, str], blocked: Sequence[int]) -> int:
    """Fork, and return the child's process id."""
    parent = os.getpid()
    for stream in (sys.stdout, sys.stderr):
        with suppress(OSError):
            stream.flush()
    with warnings.catch_warnings():  # A process with threads only forks to run a command.
        warnings.simplefilter("ignore", DeprecationWarning)
        if pid := os.fork():
            return pid
    try:
        os.setsid()  # In a session of its own it gets each Ctrl-C once, from its parent.
        if sys.platform == "linux":
            ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
        if os.getppid() == parent:
            for number in blocked:
                signal.signal(number, signal.SIG_DFL)
            # A launcher must outlive Slurm's warning, which reaches every process of a job.
            signal.signal(signal.SIGUSR2, signal.SIG_IGN)
            signal.pthread_sigmask(signal.SIG_UNBLOCK, blocked)
            _become(work, environment)
    except BaseException:
        traceback.print_exc()
    finally:
        os._exit(1)


def _become(work: Work, environment: Mapping[str, str]) -> NoReturn:
    if not callable(work):
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        signal.signal(signal.SIGPIPE, signal.SIG_DFL)
        os.execve(work[0], list(work), environment)
    os.environ.clear()
    os.environ.update(environment)
    # This ends PETSc and MPI in order, as os._exit would not, and never returns to the caller. The
    # parent's exit handlers must run too: without that of h5py, HDF5's own crashes.
    ctypes.pythonapi.Py_Exit(work())
    raise AssertionError
