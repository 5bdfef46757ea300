"""Limit BLAS to one thread while the models run.

The models' matrices are small, and on a busy machine several threads are ten times slower.
"""

import contextlib
import functools
import threading
from typing import Any

import scipy.linalg  # noqa: F401  (loads SciPy's own BLAS, so that the controller finds it)
from threadpoolctl import ThreadpoolController

from sso_tune._threads import TaskThread

# Threads that start in these packages do housekeeping, and never run a user's code. Our own
# exceptions are told by their class, so that no module of ours has to be named here.
_HOUSEKEEPERS = (
    "distributed.",
    "grpc.",
    "ipykernel.",
    "IPython.",
    "joblib.externals.loky.",
    "rich.",
    "sklearn.callback.",
    "sso_tune.",
    "tqdm.",
)


def one_blas_thread() -> contextlib.AbstractContextManager[Any]:
    """Return a context that limits BLAS to one thread, unless the user has other threads running.

    The limit applies to the whole process. Another thread could save the temporary limit as the
    original setting and restore it later, which would make the limit permanent.
    """
    libraries = _libraries()
    if all(blas.num_threads == 1 for blas in libraries.lib_controllers) or _others_may_run():
        return contextlib.nullcontext()
    return libraries.limit(limits=1)


@functools.cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


def _others_may_run() -> bool:
    others = set(threading.enumerate()) - {threading.current_thread()}
    return any(
        isinstance(thread, TaskThread) or not _origin(thread).startswith(_HOUSEKEEPERS)
        for thread in others
    )


def _origin(thread: threading.Thread) -> str:
    """Return the name of the module that defines the function a thread was started with.

    The thread's stack would show the same, but reading a running thread's frames can crash Python
    3.11.
    """
    start = getattr(thread, "_target", None) or thread.run
    return getattr(start, "__module__", None) or ""
