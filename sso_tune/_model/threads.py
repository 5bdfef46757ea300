"""One BLAS thread for our small matrices. On a busy machine, several are ten times slower."""

import contextlib
import functools
import threading
from typing import Any

import scipy.linalg  # noqa: F401  (loads SciPy's own BLAS, so that the controller finds it)
from threadpoolctl import ThreadpoolController

# Threads that start in these modules do housekeeping, and never run a user's code.
_HOUSEKEEPERS = (
    "distributed.",
    "grpc.",
    "ipykernel.",
    "IPython.",
    "joblib.externals.loky.",
    "rich.",
    "sklearn.callback.",
    "sso_tune._storage.",
    "sso_tune._workers.awake",
    "sso_tune._workers.serving",
    "tqdm.",
)


def one_blas_thread() -> contextlib.AbstractContextManager[Any]:
    """Limit BLAS to one thread, unless the user has other threads.

    The limit is process-wide. Another thread could take it for its own, and "restore" it for good.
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
    return not all(_origin(thread).startswith(_HOUSEKEEPERS) for thread in others)


def _origin(thread: threading.Thread) -> str:
    """The module of the function that a thread was started with.

    Its stack would tell too, but reading a running thread's frames can crash Python 3.11.
    """
    start = getattr(thread, "_target", None) or thread.run
    return getattr(start, "__module__", None) or ""
