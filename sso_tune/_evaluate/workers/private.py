"""Wrap the private API of joblib and multiprocessing, and hide differences between versions.

Every use of that API is in this module. It is needed because joblib offers no public way to run one
call at a time, to start one worker or to share one array.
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
    """Return the options for worker processes that ``parallel_config`` has set."""
    # Before joblib 1.5, the attribute was named _backend_args.
    own = getattr(parallel, "_backend_kwargs", None) or parallel._backend_args
    return {**getattr(parallel._backend, "backend_kwargs", {}), **own}


def thread_limits(backend: LokyBackend, n_workers: int) -> dict[str, str]:
    """Return the environment variables that divide the cores among the workers."""
    return backend._prepare_worker_env(n_workers)


@contextlib.contextmanager
def memory_mapping(options: dict[str, Any]) -> Iterator[Callable[[ndarray], Any]]:
    """Yield a reducer that pickles a large array as a memory-mapped file.

    The files are deleted when the context ends.
    """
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
    """Register a function to run at exit, before multiprocessing waits for its child processes.

    A handler registered with ``atexit`` could run after that wait.
    """
    return Finalize(None, function, exitpriority=0)


def submit(backend: Any, function: Callable[..., Any], *arguments: Any) -> Callable[[], Any]:
    """Start one call on a configured back end, and return a function that waits for its result."""
    done: queue.SimpleQueue[Any] = queue.SimpleQueue()
    batch = BatchedCalls([(function, arguments, {})], backend.get_nested_backend())
    job = (getattr(backend, "submit", None) or backend.apply_async)(batch, callback=done.put)
    if getattr(backend, "supports_retrieve_callback", False):
        return lambda: backend.retrieve_result_callback(done.get())[0]
    if hasattr(backend, "retrieve_result"):
        return lambda: backend.retrieve_result(job, timeout=None)[0]
    # Before joblib 1.5, a back end did not have to define retrieve_result.
    return lambda: job.get()[0]
