"""The interface for running tasks on workers, and the inline, thread and joblib pools.

A task is one function call, such as the fit of one fold or one call of an objective.
"""

import atexit
import contextlib
import ctypes
import math
import pickle
import queue
import threading
import weakref
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

from joblib import Parallel, parallel_config

from sso_tune._evaluate.workers import private
from sso_tune._threads import TaskThread

# Waits are split into polls of this many seconds, because an interrupt that is not a signal, as in
# Jupyter on Windows, cannot end a blocking wait.
POLL = 0.1

_LONGEST_WAIT_AT_EXIT = 30  # seconds
_abandoned_threads: weakref.WeakSet[threading.Thread] = weakref.WeakSet()


class Task(NamedTuple):
    """One function call for a worker, such as the fit of a fold or a call of an objective.

    The function receives the pool's ``shared`` arguments as well as ``arguments``.
    """

    function: Callable[..., Any]
    arguments: Mapping[str, Any]
    # The job that created the task uses the label to recognise it.
    label: Any = None
    # A `TimedPool` abandons the task once it has run for this long.
    seconds: float = math.inf
    # If this is true, a thread whose task is abandoned may be stopped at any line of Python.
    may_be_interrupted: bool = True

    def __call__(self, shared: Mapping[str, Any]) -> Any:
        return self.function(**shared, **self.arguments)


@dataclass(frozen=True)
class Lost:
    """Stands in for the result of a task whose worker died or was killed."""

    reason: str
    timed_out: bool = False


@dataclass(frozen=True)
class Raised:
    error: BaseException


class Pool(ABC):
    """Runs tasks, which are single function calls, on workers.

    A task is submitted only while a worker is free, so no task waits in a queue. The caller
    identifies each task by a hashable ticket, which the pool returns with the task's result.
    """

    size = 1
    # This is true if tasks run in the caller's process, so that a task that crashes takes the
    # caller down too.
    in_process = False
    # This is true if each worker runs one task at a time, so that a worker's death can be blamed on
    # that task.
    isolates = False
    # This many deaths of a process that was running a trial are not held against that trial.
    n_excused_deaths = 0

    def __init__(self, shared: Mapping[str, Any]) -> None:
        self._shared = shared
        self._arrivals: queue.SimpleQueue[tuple[Hashable, Any]] = queue.SimpleQueue()
        self._threads: dict[Hashable, threading.Thread] = {}
        self._cleanup = contextlib.ExitStack()

    @property
    def shares_our_fate(self) -> bool:
        """Whether a task can take this process down with it."""
        return self.in_process

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._cleanup.close()

    @abstractmethod
    def submit(self, ticket: Hashable, task: Task) -> None: ...

    def wait(self) -> list[tuple[Hashable, Any]]:
        """Wait for at least one task to end, and return (ticket, result) pairs.

        A result is the task's return value, a `Lost` if the task's worker died or was killed, or a
        `Raised` if the task raised an exception.
        """
        while not (arrived := self.poll(POLL)):
            pass
        return arrived

    def has_started(self, ticket: Hashable) -> bool:
        """Return whether a task has started, as opposed to waiting for its worker to start."""
        return True

    def abandon(self, ticket: Hashable) -> None:  # noqa: B027
        """Stop a task, as far as this kind of worker allows. Its result may still arrive."""

    def run(self, task: Task) -> Any:
        """Run one task, and return its result in the same form as `wait` does.

        No other task may be running in the pool.
        """
        self.submit(object(), task)
        while not (arrived := self.wait()):
            pass
        return arrived[0][1]

    def poll(self, timeout: float) -> list[tuple[Hashable, Any]]:
        """Return the finished (ticket, result) pairs, waiting up to ``timeout`` for the first."""
        arrived = []
        with contextlib.suppress(queue.Empty):
            arrived.append(self._arrivals.get(timeout=timeout))
            while True:
                arrived.append(self._arrivals.get_nowait())
        return arrived

    def _in_thread(self, ticket: Hashable, call: Callable[[], Any]) -> None:
        def report() -> None:
            try:
                self._arrivals.put((ticket, call()))
            except BaseException as error:
                self._arrivals.put((ticket, Raised(error)))
            finally:
                self._threads.pop(ticket, None)

        # The thread is a daemon, so that the program can exit on Ctrl-C without waiting for it.
        self._threads[ticket] = thread = TaskThread(target=report, daemon=True)
        thread.start()


class InlinePool(Pool):
    in_process = True

    def submit(self, ticket: Hashable, task: Task) -> None:
        self._next = ticket, task

    def poll(self, timeout: float) -> list[tuple[Hashable, Any]]:
        ticket, task = self._next
        return [(ticket, task(self._shared))]


class ThreadPool(Pool):
    in_process = True

    def __init__(self, shared: Mapping[str, Any], backend: Any, size: int) -> None:
        super().__init__(shared)
        self.size, self._nested = size, backend.get_nested_backend()
        self._not_to_interrupt: set[Hashable] = set()

    def submit(self, ticket: Hashable, task: Task) -> None:
        if not task.may_be_interrupted:
            self._not_to_interrupt.add(ticket)
        self._in_thread(ticket, lambda: run_nested(task, self._shared, self._nested))

    def abandon(self, ticket: Hashable) -> None:
        """Stop the thread that runs a task.

        Normally ``SystemExit`` is raised in the thread as soon as it returns from compiled code. If
        the task's ``may_be_interrupted`` is false, the thread is only flagged, and the task must
        check `is_abandoned` to end early.
        """
        if not ((thread := self._threads.get(ticket)) and thread.ident):
            return
        if ticket in self._not_to_interrupt:
            _abandoned_threads.add(thread)
            # Exit handlers run in reverse order, so registering again makes this one run first.
            atexit.unregister(_wait_for_abandoned_threads)
            atexit.register(_wait_for_abandoned_threads)
        else:
            ctypes.pythonapi.PyThreadState_SetAsyncExc(
                ctypes.c_ulong(thread.ident), ctypes.py_object(SystemExit)
            )


def is_abandoned() -> bool:
    """Return whether the pool has given up on this thread's task, which should then end early."""
    return threading.current_thread() in _abandoned_threads


def _wait_for_abandoned_threads() -> None:
    """Wait at exit for the threads of abandoned tasks.

    A thread that is still in compiled code may crash if its library is unloaded.
    """
    for thread in list(_abandoned_threads):
        thread.join(_LONGEST_WAIT_AT_EXIT)


class BackendPool(Pool):
    """Runs tasks on any joblib back end for which sso_tune has no specialised pool.

    Whether the pool survives the death of a worker depends on the back end.
    """

    def __init__(self, shared: Mapping[str, Any], parallel: Parallel, size: int) -> None:
        super().__init__(shared)
        self.size = size
        self._backend = private.backend_of(self._cleanup.enter_context(parallel))
        self._backend.start_call()
        self._cleanup.callback(self._backend.stop_call)
        self._cleanup.enter_context(self._backend.retrieval_context())

    def __exit__(self, kind: object = None, *_: object) -> None:
        try:
            # After an exception, leaving without an abort could block until the running tasks end.
            if kind is not None:
                self._backend.abort_everything(ensure_ready=False)
        finally:
            super().__exit__()

    def submit(self, ticket: Hashable, task: Task) -> None:
        result = private.submit(self._backend, _run_pickled, pickled(task), self._shared)
        self._in_thread(ticket, result)


def pickled(thing: Any, reducers: dict[type, Any] | None = None) -> bytes:
    """Pickle an object with loky's pickler.

    A task must be pickled in the submitting thread at the moment that it is submitted. It may refer
    to a callback context, which later tasks change.
    """
    return bytes(private.dumps(thing, reducers=reducers))


def _run_pickled(task: bytes, shared: Mapping[str, Any]) -> Any:
    return pickle.loads(task)(shared)


def run_nested(task: Task, shared: Mapping[str, Any], nested: tuple[Any, int | None]) -> Any:
    """Run a task so that any joblib calls inside it use the back end for nested parallelism.

    joblib does the same for the functions that it runs.
    """
    with parallel_config(backend=nested[0], n_jobs=nested[1]):
        return task(shared)
