"""Two network namespaces, joined to each other and to nothing else by a cable with a delay."""

import fcntl
import os
import select
import signal
import struct
import subprocess
import threading
import time
from collections import deque
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

ADDRESSES, DEVICE = ("10.201.0.1", "10.201.0.2"), "wire"

_SET_INTERFACE, _PLAIN_TAP = 0x400454CA, 0x1002  # TUNSETIFF; IFF_TAP | IFF_NO_PI
_MTU = 9000


def _ip(*words: str) -> str:
    return subprocess.run(["ip", *words], check=True, capture_output=True, text=True).stdout


def _remove(name: str) -> None:
    """Delete a namespace, with any rank that a failed run left in it."""
    for process in _ip("netns", "pids", name).split():
        with suppress(ProcessLookupError):
            os.kill(int(process), signal.SIGKILL)
    _ip("netns", "delete", name)


@contextmanager
def two_hosts(prefix: str, delay: float) -> Iterator[list[str]]:
    """Yield the namespaces' names, PREFIX-ADDRESS. Each frame takes ``delay`` more seconds.

    A thread carries the frames, because not every kernel has netem.
    """
    names, ends, stop = [f"{prefix}-{address}" for address in ADDRESSES], [], threading.Event()
    with ExitStack() as stack:
        for name, address in zip(names, ADDRESSES, strict=True):
            _ip("netns", "add", name)
            stack.callback(_remove, name)
            ends.append(end := os.open("/dev/net/tun", os.O_RDWR))
            stack.callback(os.close, end)
            own = f"tap{os.getpid()}"
            fcntl.ioctl(end, _SET_INTERFACE, struct.pack("16sH22x", own.encode(), _PLAIN_TAP))
            _ip("link", "set", own, "netns", name, "name", DEVICE, "mtu", str(_MTU))
            _ip("-n", name, "address", "add", f"{address}/24", "dev", DEVICE)
            for device in (DEVICE, "lo"):
                _ip("-n", name, "link", "set", device, "up")
        carrier = threading.Thread(target=_carry, args=(ends, delay, stop))
        carrier.start()
        stack.callback(carrier.join)
        stack.callback(stop.set)
        time.sleep(1.5)  # The kernel reports a link as running only after a second.
        yield names


def _carry(ends: list[int], delay: float, stop: threading.Event) -> None:
    with suppress(PermissionError):  # Ranks spin while they wait, and would keep it off the cores.
        os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(1))
    queue: deque[tuple[float, int, bytes]] = deque()
    while not stop.is_set():
        wait = max(queue[0][0] - time.monotonic(), 0) if queue else 0.1
        for end in select.select(ends, [], [], wait)[0]:
            queue.append((time.monotonic() + delay, sum(ends) - end, os.read(end, 2 * _MTU)))
        while queue and queue[0][0] <= time.monotonic():
            os.write(*queue.popleft()[1:])
