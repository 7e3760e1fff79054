"""Where messages go: the terminal, and a run's log."""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TextIO

from stokes_gen._common.text import printable

log = logging.getLogger("stokes_gen")


class _Terminal(logging.Handler):
    """Prints news on standard output, and notices and errors on standard error."""

    def emit(self, record: logging.LogRecord) -> None:
        prefix = {logging.WARNING: "notice: ", logging.ERROR: "error: "}.get(record.levelno, "")
        stream = sys.stderr if prefix else sys.stdout
        try:
            stream.write(f"{prefix}{printable(record.getMessage())}\n")
            stream.flush()
        except OSError:
            pass  # A closed pipe or a full disk must not cost the run its result.


_terminal = _Terminal(logging.INFO)


def start_logging(*, speak: bool) -> None:
    """Show the project's messages on the terminal, or keep this rank silent."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    logging.raiseExceptions = False
    log.setLevel(logging.DEBUG)
    log.propagate = False
    log.handlers = [_terminal if speak else logging.NullHandler()]


@contextmanager
def logging_to(file: TextIO, *, quiet: bool) -> Iterator[None]:
    """Copy all messages into a file; if ``quiet``, keep them from the terminal."""
    handler = logging.StreamHandler(file)
    handler.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s"))
    before = log.handlers
    log.handlers = [handler] if quiet else [*before, handler]
    said: set[str] = set()

    def is_news(record: logging.LogRecord) -> bool:
        """Drop a notice that was shown when it arose, and comes again with the record."""
        if record.levelno != logging.WARNING:
            return True
        known = len(said)
        said.add(record.getMessage())
        return len(said) > known

    log.addFilter(is_news)
    try:
        yield
    finally:
        log.removeFilter(is_news)
        log.handlers = before
