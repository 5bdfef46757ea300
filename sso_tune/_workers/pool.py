"""What the loop needs of its workers, and the workers that share its process."""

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

from sso_tune._workers import private

POLL = 0.1  # seconds; an interrupt that is no signal, as in Jupyter on Windows, ends no wait

_LONGEST_WAIT_AT_EXIT = 30  # seconds
_abandoned_threads: weakref.WeakSet[threading.Thread] = weakref.WeakSet()


class Task(NamedTuple):
    """One call: a fold, or a whole objective. It also gets the pool's ``shared`` arguments."""

    function: Callable[..., Any]
    arguments: Mapping[str, Any]
    label: Any = None  # for the job that it belongs to
    seconds: float = math.inf  # after which a `TimedPool` abandons it
    may_be_interrupted: bool = True  # at any line, if it is abandoned in a thread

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
    """Runs tasks. It gets one only while a worker is free, so nothing waits in a queue."""

    size = 1
    in_process = False  # a task that crashes takes the loop with it
    isolates = False  # a dead worker was running only one task

    def __init__(self, shared: Mapping[str, Any]) -> None:
        self._shared = shared
        self._arrivals: queue.SimpleQueue[tuple[Hashable, Any]] = queue.SimpleQueue()
        self._threads: dict[Hashable, threading.Thread] = {}
        self._cleanup = contextlib.ExitStack()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._cleanup.close()

    @abstractmethod
    def submit(self, ticket: Hashable, task: Task) -> None: ...

    def wait(self) -> list[tuple[Hashable, Any]]:
        """At least one ticket, with its result, `Lost` or `Raised`."""
        while not (arrived := self.poll(POLL)):
            pass
        return arrived

    def has_started(self, ticket: Hashable) -> bool:
        """Whether a task is running, and no longer waiting for its worker to start."""
        return True

    def abandon(self, ticket: Hashable) -> None:  # noqa: B027
        """Stop a task as far as this kind of worker allows. Its result may yet arrive."""

    def run(self, task: Task) -> Any:
        """Run one task while no other is out, and return what `wait` would."""
        self.submit(object(), task)
        while not (arrived := self.wait()):
            pass
        return arrived[0][1]

    def poll(self, timeout: float) -> list[tuple[Hashable, Any]]:
        """What has arrived, after waiting at most this long for anything to."""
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

        # A daemon, so that Ctrl-C does not wait for it.
        self._threads[ticket] = thread = threading.Thread(target=report, daemon=True)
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
        """Have its thread exit once it is out of compiled code, or ask it to end by itself."""
        if not ((thread := self._threads.get(ticket)) and thread.ident):
            return
        if ticket in self._not_to_interrupt:
            _abandoned_threads.add(thread)
            atexit.unregister(_wait_for_abandoned_threads)  # the last to register runs first
            atexit.register(_wait_for_abandoned_threads)
        else:
            ctypes.pythonapi.PyThreadState_SetAsyncExc(
                ctypes.c_ulong(thread.ident), ctypes.py_object(SystemExit)
            )


def is_abandoned() -> bool:
    """Return whether this thread's task was abandoned, so that it can end by itself."""
    return threading.current_thread() in _abandoned_threads


def _wait_for_abandoned_threads() -> None:
    """Let compiled code return, which may crash if its library is unloaded under it."""
    for thread in list(_abandoned_threads):
        thread.join(_LONGEST_WAIT_AT_EXIT)


class BackendPool(Pool):
    """Any other back end of joblib's. Whether it survives a dead worker is up to it."""

    def __init__(self, shared: Mapping[str, Any], parallel: Parallel, size: int) -> None:
        super().__init__(shared)
        self.size = size
        self._backend = private.backend_of(self._cleanup.enter_context(parallel))
        self._backend.start_call()
        self._cleanup.callback(self._backend.stop_call)
        self._cleanup.enter_context(self._backend.retrieval_context())

    def __exit__(self, kind: object = None, *_: object) -> None:
        try:
            if kind is not None:  # or leaving could wait for the tasks that are running
                self._backend.abort_everything(ensure_ready=False)
        finally:
            super().__exit__()

    def submit(self, ticket: Hashable, task: Task) -> None:
        result = private.submit(self._backend, _run_pickled, pickled(task), self._shared)
        self._in_thread(ticket, result)


def pickled(thing: Any, reducers: dict[type, Any] | None = None) -> bytes:
    """Pickle in the loop's thread, since a callback's context changes with later tasks."""
    return bytes(private.dumps(thing, reducers=reducers))


def _run_pickled(task: bytes, shared: Mapping[str, Any]) -> Any:
    return pickle.loads(task)(shared)


def run_nested(task: Task, shared: Mapping[str, Any], nested: tuple[Any, int | None]) -> Any:
    """Run a task. As in joblib, its own parallel loops use the back end one level down."""
    with parallel_config(backend=nested[0], n_jobs=nested[1]):
        return task(shared)
