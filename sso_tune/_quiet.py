"""Ignore the warnings of one thread, and leave those of the rest of the program alone.

``warnings.catch_warnings`` cannot do that. It silences every thread, and two threads that use it
at once can leave the whole process silent for good.
"""

import contextlib
import threading
import warnings
from collections.abc import Iterator
from typing import Any

_quiet_threads: set[threading.Thread] = set()


class _MatchesInQuietThreads(type):
    def __subclasscheck__(cls, category: type) -> bool:
        thread = threading.current_thread()
        # A thread of one of joblib's pools knows the thread that started it.
        return thread in _quiet_threads or getattr(thread, "_parent", None) in _quiet_threads


class _WarningOfAQuietThread(Warning, metaclass=_MatchesInQuietThreads):
    """A category that matches every warning, but only in threads inside `thread_is_quiet`."""


class _SharedFilter:
    """Keeps our warning filter installed for as long as at least one thread needs it."""

    def __init__(self) -> None:
        self._lock, self._n_users = threading.Lock(), 0
        self._threads: set[threading.Thread] = set()

    def __enter__(self) -> None:
        with self._lock:
            if not self._n_users:
                self._filters: Any = warnings.filters
                self._before = list(self._filters)
                self._threads.clear()
            self._n_users += 1
            self._threads.add(threading.current_thread())
            warnings.simplefilter("ignore", _WarningOfAQuietThread)

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._n_users -= 1
            if self._n_users:
                return
            # Estimators use catch_warnings in their fits. If such fits overlap in several threads,
            # they can leave behind a copy of the filters, with whatever they added to that copy.
            has_leaked = warnings.filters is not self._filters or len(self._threads) > 1
            kept = self._before if has_leaked else self._filters
            self._filters[:] = [entry for entry in kept if entry[2] is not _WarningOfAQuietThread]
            warnings.filters = self._filters


_filter = _SharedFilter()


def keeping_the_filters() -> contextlib.AbstractContextManager[None]:
    """Install the warning filter that `thread_is_quiet` needs, and restore the filters on exit."""
    return _filter


@contextlib.contextmanager
def thread_is_quiet(is_quiet: bool = True) -> Iterator[None]:
    """Ignore this thread's warnings inside the block, or show them if ``is_quiet`` is false.

    This has an effect only inside `keeping_the_filters`.
    """
    thread = threading.current_thread()
    was_quiet = thread in _quiet_threads
    (_quiet_threads.add if is_quiet else _quiet_threads.discard)(thread)
    try:
        yield
    finally:
        (_quiet_threads.add if was_quiet else _quiet_threads.discard)(thread)


@contextlib.contextmanager
def ignoring_warnings() -> Iterator[None]:
    """Ignore the warnings of this thread alone."""
    with keeping_the_filters(), thread_is_quiet():
        yield
