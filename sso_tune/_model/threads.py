"""Small matrices are faster on one BLAS thread, and their results no longer depend on the count."""

from __future__ import annotations

import contextlib
import functools
import os
import threading
from collections.abc import Iterator

import scipy.linalg  # noqa: F401  (loads SciPy's own BLAS, so that the controller finds it)
from threadpoolctl import LibController, ThreadpoolController

# The limit is process-wide: without turns, one thread would "restore" another's limit for good.
_turn = threading.RLock()


def _new_lock() -> None:
    global _turn
    _turn = threading.RLock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_new_lock)


@functools.cache
def _libraries() -> list[LibController]:
    return ThreadpoolController().select(user_api="blas").lib_controllers


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    with _turn:
        busy = [(blas, count) for blas in _libraries() if (count := blas.get_num_threads()) != 1]
        try:
            for blas, _ in busy:
                blas.set_num_threads(1)
            yield
        finally:
            for blas, count in busy:
                blas.set_num_threads(count)
