"""Every use of joblib's private API, and what differs between its versions."""

from __future__ import annotations

import contextlib
import queue
from collections.abc import Callable, Iterator
from typing import Any

from joblib import Parallel
from joblib._memmapping_reducer import TemporaryResourcesManager, get_memmapping_reducers
from joblib._parallel_backends import LokyBackend
from joblib._utils import eval_expr
from joblib.externals.loky import ProcessPoolExecutor
from joblib.parallel import BatchedCalls

__all__ = ["LokyBackend", "eval_expr"]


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
def memory_mapping(options: dict[str, Any]) -> Iterator[dict[type, Any]]:
    """Reducers that pickle a large array as one file that all workers map."""
    files = TemporaryResourcesManager(options["temp_folder"])
    try:
        yield get_memmapping_reducers(
            temp_folder_resolver=files.resolve_temp_folder_name,
            max_nbytes=options["max_nbytes"],
            mmap_mode=options["mmap_mode"],
            unlink_on_gc_collect=False,
        )[0]
    finally:
        files._clean_temporary_resources(force=True)


def processes_of(executor: ProcessPoolExecutor) -> list[Any]:
    return list(executor._processes.values())


def submit(backend: Any, function: Callable[..., Any], *arguments: Any) -> Callable[[], Any]:
    """Start one call on a configured back end, and return what waits for its result."""
    done: queue.SimpleQueue[Any] = queue.SimpleQueue()
    batch = BatchedCalls([(function, arguments, {})], backend.get_nested_backend())
    job = (getattr(backend, "submit", None) or backend.apply_async)(batch, callback=done.put)
    if getattr(backend, "supports_retrieve_callback", False):
        return lambda: backend.retrieve_result_callback(done.get())[0]
    return lambda: job.get()[0]
