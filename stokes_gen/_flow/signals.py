"""Turn SIGINT, SIGTERM and SIGUSR2 into a request to stop after the current step."""

import signal
import threading
import time
from types import FrameType
from typing import Any, Self

_PATIENCE_SECONDS = 2.0


class StopRequests:
    """While entered, records the signals and lets the work go on.

    A signal may reach some ranks only, or each in another step. So the caller takes the maximum of
    ``received`` over the ranks once in each step, and all stop together.

    A later Ctrl-C interrupts at once. One that follows within two seconds does not, because a
    terminal and a launcher may both pass on the same key press. For the like reason, a process that
    has been asked to stop stays deaf to the other two signals while it writes its result.

    Attributes:
        received: The number of the first signal that reached this rank, or 0.
    """

    def __init__(self) -> None:
        self.received = 0
        self._since = 0.0
        self._previous: dict[int, Any] = {}

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():  # No other may set handlers.
            for number in (signal.SIGINT, signal.SIGTERM, signal.SIGUSR2):
                self._previous[number] = signal.signal(number, self._record)
        return self

    def __exit__(self, *exception: object) -> None:
        while self._previous:
            number, handler = self._previous.popitem()
            if self.received and number != signal.SIGINT:
                continue
            signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def _record(self, number: int, frame: FrameType | None) -> None:
        if not self.received:
            self.received, self._since = number, time.monotonic()
        elif number == signal.SIGINT and time.monotonic() - self._since > _PATIENCE_SECONDS:
            raise KeyboardInterrupt
