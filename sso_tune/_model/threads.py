"""One BLAS thread for our small matrices. On a busy machine, several are ten times slower."""

from __future__ import annotations

import contextlib
import functools
import sys
import threading
from types import FrameType
from typing import Any

import scipy.linalg  # noqa: F401  (loads SciPy's own BLAS, so that the controller finds it)
from threadpoolctl import ThreadpoolController

# Threads that start in these modules do housekeeping, and never run a user's code.
_HOUSEKEEPERS = (
    *(
        "joblib.externals.loky.",
        "sso_tune._storage.",
        "sso_tune._workers.watchdog",
        "sklearn.callback.",
        "distributed.",
    ),
    *("ipykernel.", "IPython.", "tqdm.", "rich.", "grpc."),
)


def one_blas_thread() -> contextlib.AbstractContextManager[Any]:
    """The limit is process-wide, so it is left alone while a user has other threads.

    One of them could read our limit as its own, and "restore" it for good.
    """
    libraries = _libraries()
    if all(blas.num_threads == 1 for blas in libraries.lib_controllers) or _others_may_run():
        return contextlib.nullcontext()
    return libraries.limit(limits=1)


@functools.cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


def _others_may_run() -> bool:
    own, frames = threading.get_ident(), sys._current_frames()
    return not all(id_ == own or _origin(f).startswith(_HOUSEKEEPERS) for id_, f in frames.items())


def _origin(frame: FrameType | None) -> str:
    """The module of the function that a thread was started with."""
    origin = ""
    while frame is not None:
        module = frame.f_globals.get("__name__", "")
        origin, frame = origin if module == "threading" else module, frame.f_back
    return origin
