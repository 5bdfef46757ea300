"""Settings of a fit that change no result: silence, and no more threads than there are free cores.

OpenMP's threads spin while they wait for each other. If another program holds one of their cores,
a booster runs many times slower than it would with one thread.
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

# In seconds. The system counts time in hundredths, and an old reading says little of now.
_SHORTEST_INTERVAL, _LONGEST_INTERVAL = 0.05, 5.0
_NEGLIGIBLE_LOAD = 0.3  # of one core


class Threads(NamedTuple):
    """The threads of a booster, unless the user has set them."""

    most: int
    is_exact: bool = False  # their sums must repeat, so the load has no say in their number


class _Reading(NamedTuple):
    time: float
    n_cores: int
    seconds_of_others: float  # that other processes have used on this one's cores


class OtherLoad:
    """Measures how many of this process's cores other processes leave free."""

    def __init__(self) -> None:
        self._last: _Reading | None = None
        self._n_free = math.inf

    def free_cores(self) -> float:
        """Return the count since the last call, or infinity if the others are idle."""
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
    with contextlib.suppress(AttributeError, IndexError):  # macOS has no affinity
        cores = [cores[index] for index in psutil.Process().cpu_affinity()]
    busy = sum(core.user + core.system + getattr(core, "nice", 0) for core in cores)
    return _Reading(time.monotonic(), len(cores), busy - time.process_time())


_load = OtherLoad()


def own_thread_limit() -> int:
    """Return the most threads that this thread allows OpenMP. A new thread does not inherit it."""
    pools = ThreadpoolController().select(user_api="openmp").info()
    return min([cpu_count(), *(pool["num_threads"] for pool in pools)])


@contextlib.contextmanager
def with_housekeeping(estimator: Any, threads: Threads) -> Iterator[None]:
    """Silence every booster in an unfitted estimator, and limit its threads while it is fitted.

    What the user has set stands, except for a wish for all the cores.
    """
    with contextlib.ExitStack() as limits:
        for model, family in families_in(estimator):
            own = model.get_params(deep=False)
            settings = family.quiet | family.exact if threads.is_exact else family.quiet
            for names, value in settings.items():
                if all(own.get(name) is None for name in names):
                    model.set_params(**{names[0]: value})
            chosen = (own.get(name) for name in (*family.threads, "n_jobs"))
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
    if family.uses_openmp:  # whose limit holds for this thread alone
        limits.enter_context(_openmp(type(model).__module__).limit(limits=count))
        return
    own = model.get_params(deep=False)
    name = next((name for name in reversed(family.threads) if name in own), family.threads[0])
    model.set_params(**{name: count})
    if name in own:  # so that the model predicts as the user's would; CatBoost's does anyway
        limits.callback(model.set_params, **{name: own[name]})


@functools.cache
def _openmp(module: str) -> ThreadpoolController:
    """Find the OpenMP libraries. A model from a new module may have loaded another."""
    return ThreadpoolController().select(user_api="openmp")
