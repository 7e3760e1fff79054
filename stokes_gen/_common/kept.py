"""Results that one flow makes, and that the next with other parameters need not make again."""

from collections.abc import Callable, Hashable
from typing import Any


class Kept:
    """Holds the latest result under each key. Nobody may change one.

    Where making one is collective, its key and what it depends on must be the same on all ranks.

    Args:
        keeps: False makes each result anew, and so holds no memory.
    """

    def __init__(self, keeps: bool = True) -> None:
        self._keeps, self._results = keeps, dict[Hashable, tuple[object, Any]]()

    def __call__[T](self, key: Hashable, make: Callable[[], T], depends: object = None) -> T:
        """Return a result, which is made anew if what it ``depends`` on has changed."""
        if not self._keeps:
            return make()
        if key not in self._results or self._results[key][0] != depends:
            self._results[key] = depends, make()
        return self._results[key][1]
