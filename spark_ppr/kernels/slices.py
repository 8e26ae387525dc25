"""Compiled code cannot be interrupted, so a kernel returns to Python after each slice of work."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

SLICE = 20_000_000  # Operations: a few tenths of a second.
UNLIMITED = 2**62

Watcher = Callable[[int], None]
_watchers: ContextVar[tuple[Watcher, ...]] = ContextVar("watchers", default=())


def checkpoint(operations: int) -> None:
    """Report a finished slice. A watcher may raise, to end the work."""
    for watcher in _watchers.get():
        watcher(operations)


@contextmanager
def watching(watcher: Watcher) -> Iterator[None]:
    token = _watchers.set((*_watchers.get(), watcher))
    try:
        yield
    finally:
        _watchers.reset(token)
