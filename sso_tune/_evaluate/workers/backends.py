"""Choose the pool that implements ``n_jobs`` for joblib's active back end."""

from __future__ import annotations

import math
import multiprocessing
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from joblib import Parallel

from sso_tune import _checks
from sso_tune._evaluate.workers import private
from sso_tune._evaluate.workers.pool import BackendPool, InlinePool, Pool, ThreadPool
from sso_tune._evaluate.workers.timed import TimedPool

_PROCESSES = ("LokyBackend", "MultiprocessingBackend")


@dataclass(frozen=True)
class Workers:
    """The options for workers, checked before anything is stored or run."""

    parallel: Parallel
    size: int
    limit: float
    timeout: float

    @classmethod
    def of(cls, n_jobs: int | None, trial_timeout: Any, pre_dispatch: int | str = "all") -> Workers:
        timeout = math.inf
        if trial_timeout is not None and trial_timeout != math.inf:
            timeout = _checks.finite_number("trial_timeout", trial_timeout)
            if timeout <= 0:
                raise ValueError(
                    f"trial_timeout must be above 0 seconds, or None; got {timeout:g}."
                )
        parallel = Parallel(n_jobs=n_jobs)
        backend = private.backend_of(parallel)
        if timeout < math.inf and (reason := _why_none_is_killed(backend)):
            raise ValueError(reason)
        size = max(backend.effective_n_jobs(parallel.n_jobs), 1)
        limit = math.inf
        if pre_dispatch != "all":
            limit = max(int(private.eval_expr(str(pre_dispatch).replace("n_jobs", str(size)))), 1)
        # A pre_dispatch of at least the number of workers sets no limit, even if more workers join
        # later.
        return cls(parallel, int(min(size, limit)), limit if limit < size else math.inf, timeout)

    def pool(self, shared: Mapping[str, Any], *, killable: bool = False) -> Pool:
        """Build the pool of workers. Every call in it gets the keyword arguments in ``shared``.

        With ``killable``, even a single worker is a separate process. That option requires
        `can_be_killed` to be true.
        """
        backend = private.backend_of(self.parallel)
        kind = type(backend).__name__
        alone = self.size == 1 and self.limit == math.inf
        if killable or self.timeout < math.inf or (kind in _PROCESSES and not alone):
            from sso_tune._evaluate.workers.processes import ProcessPool

            loky = private.LokyBackend(nesting_level=backend.nesting_level or 0)
            pool = ProcessPool(
                shared,
                backend if kind == "LokyBackend" else loky,
                self.size,
                options=private.options_of(self.parallel),
                forked=kind == "MultiprocessingBackend",
            )
            return TimedPool(pool, trial_timeout=self.timeout) if self.timeout < math.inf else pool
        if kind == "DaskDistributedBackend" and not (alone and self.parallel.n_jobs == 1):
            from sso_tune._evaluate.workers.dask_pool import DaskPool

            return DaskPool(shared, backend, self.size, self.limit)
        if alone:
            return InlinePool(shared)
        if kind == "ThreadingBackend":
            return ThreadPool(shared, backend, self.size)
        return BackendPool(shared, self.parallel, self.size)

    @property
    def are_local(self) -> bool:
        """Whether the workers run on this machine rather than on a cluster."""
        kind = type(private.backend_of(self.parallel)).__name__
        is_alone = self.size == 1 and (
            kind != "DaskDistributedBackend" or self.parallel.n_jobs == 1
        )
        return is_alone or kind in (*_PROCESSES, "ThreadingBackend")

    @property
    def can_be_killed(self) -> bool:
        return not _why_none_is_killed(private.backend_of(self.parallel))

    def threads(self, shared: Mapping[str, Any]) -> Pool:
        """Build a pool with one thread for each worker, whatever the back end is."""
        return ThreadPool(shared, private.backend_of(self.parallel), self.size)


def _why_none_is_killed(backend: Any) -> str | None:
    """Return the error message if the workers cannot be killed, or ``None`` if they can."""
    kind = type(backend).__name__
    if multiprocessing.current_process().daemon:
        return (
            "trial_timeout needs worker processes, which a daemon process cannot start. "
            "Run the search from an ordinary process, or drop trial_timeout."
        )
    # Inside one of its workers, joblib falls back to threads without being asked to.
    is_fallback = kind == "ThreadingBackend" and backend.nesting_level
    if kind in (*_PROCESSES, "SequentialBackend") or is_fallback:
        return None
    return (
        f"trial_timeout needs workers that can be killed, and joblib's {kind} cannot kill "
        "them. Use the default back end, 'loky', or drop trial_timeout."
    )
