"""Every use of the private API of joblib and multiprocessing, and what differs between versions.

joblib offers no public way to run one call at a time, to start one worker or to share one array.
"""

import contextlib
import queue
from collections.abc import Callable, Iterator
from multiprocessing.util import Finalize
from typing import Any

from joblib import Parallel
from joblib._memmapping_reducer import TemporaryResourcesManager, get_memmapping_reducers
from joblib._utils import eval_expr
from joblib.externals.loky.backend.process import LokyProcess
from joblib.externals.loky.backend.reduction import dumps
from joblib.externals.loky.process_executor import TerminatedWorkerError
from joblib.parallel import BatchedCalls, LokyBackend
from numpy import ndarray

__all__ = ["LokyBackend", "LokyProcess", "TerminatedWorkerError", "dumps", "eval_expr"]


def backend_of(parallel: Parallel) -> Any:
    return parallel._backend


def options_of(parallel: Parallel) -> dict[str, Any]:
    """What ``parallel_config`` says about worker processes."""
    own = getattr(parallel, "_backend_kwargs", None) or parallel._backend_args  # before 1.5
    return {**getattr(parallel._backend, "backend_kwargs", {}), **own}


def thread_limits(backend: LokyBackend, n_workers: int) -> dict[str, str]:
    """Environment variables that share the cores among the workers."""
    return backend._prepare_worker_env(n_workers)


@contextlib.contextmanager
def memory_mapping(options: dict[str, Any]) -> Iterator[Callable[[ndarray], Any]]:
    """A reducer that pickles a large array as a file, which lasts as long as this context."""
    files = TemporaryResourcesManager(options["temp_folder"])
    try:
        yield get_memmapping_reducers(
            temp_folder_resolver=files.resolve_temp_folder_name,
            max_nbytes=options["max_nbytes"],
            mmap_mode=options["mmap_mode"],
            unlink_on_gc_collect=False,
        )[0][ndarray]
    finally:
        files._clean_temporary_resources(force=True)


def before_children_are_joined(function: Callable[[], None]) -> Finalize:
    """Call a function at exit. ``atexit`` could come after multiprocessing's own wait."""
    return Finalize(None, function, exitpriority=0)


def submit(backend: Any, function: Callable[..., Any], *arguments: Any) -> Callable[[], Any]:
    """Start one call on a configured back end, and return what waits for its result."""
    done: queue.SimpleQueue[Any] = queue.SimpleQueue()
    batch = BatchedCalls([(function, arguments, {})], backend.get_nested_backend())
    job = (getattr(backend, "submit", None) or backend.apply_async)(batch, callback=done.put)
    if getattr(backend, "supports_retrieve_callback", False):
        return lambda: backend.retrieve_result_callback(done.get())[0]
    if hasattr(backend, "retrieve_result"):
        return lambda: backend.retrieve_result(job, timeout=None)[0]
    return lambda: job.get()[0]  # before 1.5, a back end need not have the hook
