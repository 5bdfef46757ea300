"""Silence boosters, and limit their threads to the number of free cores.

Neither changes a result, apart from floating-point rounding. The limit matters because OpenMP's
threads spin while they wait for each other. If another program holds one of their cores, a booster
runs many times slower than it would with one thread.
"""

import contextlib
import functools
import math
import time
from collections.abc import Iterator
from typing import Any, NamedTuple

import psutil
from joblib import cpu_count
from threadpoolctl import ThreadpoolController

from sso_tune._sklearn.auto.iterative.family import Family
from sso_tune._sklearn.auto.iterative.model import families_in

# The load is measured over an interval between these limits, in seconds. The system counts CPU time
# in hundredths of a second, and an old reading says little about the present load.
_SHORTEST_INTERVAL, _LONGEST_INTERVAL = 0.05, 5.0
# Other processes occupy a core only if they use more than this share of it.
_NEGLIGIBLE_LOAD = 0.3


class Threads(NamedTuple):
    """The limit on a booster's threads. It applies unless the user has set a number."""

    most: int
    # Floating-point sums depend on the number of threads. So if the fits must repeat exactly, the
    # machine's load must not change that number.
    is_exact: bool = False


class _Reading(NamedTuple):
    time: float
    n_cores: int
    # This is the CPU time that other processes have used on the cores of this process.
    seconds_of_others: float


class OtherLoad:
    """Measures how many of this process's cores other processes leave free."""

    def __init__(self) -> None:
        self._last: _Reading | None = None
        self._n_free = math.inf

    def free_cores(self) -> float:
        """Return how many cores other processes have left free since the last reading.

        Return infinity if the other processes were idle.
        """
        last = self._last
        if last is None or time.monotonic() - last.time > _LONGEST_INTERVAL:
            last = _read_the_load()
            time.sleep(_SHORTEST_INTERVAL)
        if time.monotonic() - last.time >= _SHORTEST_INTERVAL:
            self._last = now = _read_the_load()
            load = (now.seconds_of_others - last.seconds_of_others) / (now.time - last.time)
            n_busy = math.ceil(load - _NEGLIGIBLE_LOAD)
            self._n_free = now.n_cores - n_busy if n_busy > 0 else math.inf
        return self._n_free


def _read_the_load() -> _Reading:
    cores = psutil.cpu_times(percpu=True)
    # psutil has no CPU affinity on macOS.
    with contextlib.suppress(AttributeError, IndexError):
        cores = [cores[index] for index in psutil.Process().cpu_affinity()]
    busy = sum(core.user + core.system + getattr(core, "nice", 0) for core in cores)
    return _Reading(time.monotonic(), len(cores), busy - time.process_time())


_load = OtherLoad()


def own_thread_limit() -> int:
    """Return the OpenMP thread limit of the calling thread, which new threads do not inherit."""
    pools = ThreadpoolController().select(user_api="openmp").info()
    return min([cpu_count(), *(pool["num_threads"] for pool in pools)])


@contextlib.contextmanager
def with_housekeeping(estimator: Any, threads: Threads) -> Iterator[None]:
    """Silence every booster in an unfitted estimator, and limit its threads during the fit.

    The user's settings are kept, except that a request for all the cores (-1) is limited too.
    """
    with contextlib.ExitStack() as limits:
        for model, family in families_in(estimator):
            model_params = model.get_params(deep=False)
            settings = family.quiet | family.exact if threads.is_exact else family.quiet
            for names, value in settings.items():
                if all(model_params.get(name) is None for name in names):
                    model.set_params(**{names[0]: value})
            chosen = (model_params.get(name) for name in (*family.threads, "n_jobs"))
            if (family.threads or family.uses_openmp) and all(n in (None, -1) for n in chosen):
                _limit_threads(model, family, threads, limits)
        yield


def _limit_threads(
    model: Any, family: Family, threads: Threads, limits: contextlib.ExitStack
) -> None:
    n_cores = cpu_count()
    n_free = math.inf if threads.is_exact else _load.free_cores()
    count = int(max(min(threads.most, n_free), 1))
    if count >= n_cores:
        return
    count = min(count, cpu_count(only_physical_cores=True))
    # OpenMP's limit applies to the calling thread alone.
    if family.uses_openmp:
        limits.enter_context(_openmp(type(model).__module__).limit(limits=count))
        return
    model_params = model.get_params(deep=False)
    name = next(
        (name for name in reversed(family.threads) if name in model_params), family.threads[0]
    )
    model.set_params(**{name: count})
    # Restore the user's value after the fit, so that the model predicts with the threads that the
    # user chose. CatBoost does not list an unset parameter, but its predictions ignore this limit.
    if name in model_params:
        limits.callback(model.set_params, **{name: model_params[name]})


@functools.cache
def _openmp(module: str) -> ThreadpoolController:
    """Return a controller for the OpenMP libraries that are loaded.

    The result is cached by the model's module, because a new module may load another library.
    """
    return ThreadpoolController().select(user_api="openmp")
