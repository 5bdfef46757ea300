"""A clock that moves only when a fit says so, for searches whose fits run in threads."""

import contextlib
import math
import threading
import time

import joblib
import pytest

from sso_tune import _clock
from sso_tune._evaluate.workers.pool import ThreadPool
from sso_tune._sklearn.auto.iterative.stopping import Stopper
from sso_tune._threads import TaskThread

_running = []


def sleep(seconds):
    """Take this long in a fit: by the fake clock if there is one, and else by the real one."""
    if _running:
        _running[-1].sleep(seconds)
        return
    until = time.monotonic() + seconds
    while time.monotonic() < until:  # in steps, so that an abandoned thread can be ended
        time.sleep(0.005)


def hang():
    sleep(math.inf)


class FakeClock:
    def __init__(self):
        self.seconds, self._alarms, self._is_over = 0.0, {}, False
        self._earlier_threads = set(threading.enumerate())

    def sleep(self, seconds):
        if seconds:
            alarm = threading.Event()
            self._alarms[threading.current_thread()] = self.seconds + seconds, alarm
            while not alarm.wait(0.01):
                if self._is_over:
                    raise SystemExit

    def poll(self, pool, timeout, real_poll):
        """Let time pass only once every fit is asleep."""
        while not (arrived := real_poll(pool, 0.0003)):
            tasks = {thread for thread in threading.enumerate() if isinstance(thread, TaskThread)}
            if tasks - self._earlier_threads <= self._alarms.copy().keys():
                return real_poll(pool, 0) or self._pass(timeout)
        return arrived

    def _pass(self, longest):
        alarms = self._alarms.copy()
        until = min([self.seconds + longest, *(due for due, _ in alarms.values())])
        self.seconds = max(self.seconds, until)
        for thread, (due, alarm) in alarms.items():
            if due <= self.seconds:
                del self._alarms[thread]
                alarm.set()
        return []


@contextlib.contextmanager
def fake_clock(seconds_a_fit=0.0, seconds_a_round=0.0):
    """Run searches by a fake clock, on which any fit and any round of training take this long."""
    clock, real_poll = FakeClock(), ThreadPool.poll
    should_stop, this_thread = Stopper.should_stop, threading.local()

    def now():
        """A fit has a thread of its own, and takes its time once it has first read the clock."""
        seconds = clock.seconds
        if isinstance(threading.current_thread(), TaskThread) and not vars(this_thread):
            this_thread.has_begun = True
            clock.sleep(seconds_a_fit)
        return seconds

    def slow_rounds(self, loss=None, n_rounds=1):
        clock.seconds += n_rounds * seconds_a_round
        return should_stop(self, loss, n_rounds)

    with pytest.MonkeyPatch.context() as patch, joblib.parallel_config(backend="threading"):
        patch.setattr(_clock, "now", now)
        patch.setattr(ThreadPool, "poll", lambda *arguments: clock.poll(*arguments, real_poll))
        patch.setattr(Stopper, "should_stop", slow_rounds)
        _running.append(clock)
        try:
            yield clock
        finally:
            _running.pop()._is_over = True
