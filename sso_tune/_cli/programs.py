"""Run programs, log their output, and stop them together with every process they started."""

import enum
import os
import secrets
import shlex
import subprocess
import threading
from collections.abc import Callable, Collection, Hashable, Sequence
from pathlib import Path
from typing import IO, Any

from sso_tune import _checks
from sso_tune._evaluate.workers import families
from sso_tune._evaluate.workers.pool import Pool, Task
from sso_tune._evaluate.workers.timed import AwakeTime

# A program that is asked to stop has this many seconds before it is killed.
GRACE = 3.0
# A running program is checked at this interval, in seconds, to see whether it should be stopped.
_LOOK_EVERY = 0.05
# After a program ends, the processes that it leaves behind may go on writing for this many seconds.
_LAST_OUTPUT = 1.0
# A filter, such as tee, may go on until it has been silent for this many seconds.
_LONGEST_SILENCE = 30.0
# A cluster scheduler signals every process of a job, and Slurm begins with the children. So a
# program may end up to this many seconds before the signal reaches us, and may even exit with
# status 0 if it handles the signal.
_SIGNAL_DELAY = 0.25
# Schedulers set these environment variables in their jobs.
_SCHEDULERS = ("SLURM_JOB_ID", "PBS_JOBID", "LSB_JOBID", "SGE_TASK_ID")
_CHUNK = 1 << 16  # bytes

Listener = Callable[[bytes], None]


class Ending(enum.Enum):
    EXITED = enum.auto()
    TIMED_OUT = enum.auto()
    PRUNED = enum.auto()
    INTERRUPTED = enum.auto()


class ProgramPool(Pool):
    """Runs each trial's program from its own thread.

    Each program gets the lowest worker number that is free, for the ``{worker}`` placeholder.
    """

    isolates = True

    def __init__(self, size: int) -> None:
        super().__init__({})
        self.size, self.interrupt = size, threading.Event()
        # Finding the trial that killed a job means running the suspects one at a time. That is too
        # dear after a single death, which most often comes from outside.
        self.n_excused_deaths = int(size > 1)
        self._workers: dict[Hashable, int] = {}
        self.guardian, self.clock = families.Guardian(), AwakeTime()

    @property
    def shares_our_fate(self) -> bool:
        # A program that uses up the job's memory can get the whole job killed.
        return True

    def __exit__(self, *_: object) -> None:
        """Stop any programs that are still running, as they may be after an error."""
        self.interrupt.set()
        for thread in list(self._threads.values()):
            thread.join()
        self.guardian.close()
        self.clock.stop()

    def submit(self, ticket: Hashable, task: Task) -> None:
        taken = set(self._workers.values())
        worker = self._workers[ticket] = next(n for n in range(self.size) if n not in taken)
        self._in_thread(ticket, lambda: task({"worker": worker}))

    def poll(self, timeout: float) -> list[tuple[Hashable, Any]]:
        arrived = super().poll(timeout)
        for ticket, _ in arrived:
            del self._workers[ticket]
        return arrived


class Program:
    """One run of a program. Its times leave out any time in which this process is suspended.

    The program has its own process session, so that a signal to our process group does not reach
    it, and a signal to its group does not reach us.
    """

    def __init__(
        self,
        command: Sequence[str],
        log: Path,
        listeners: Sequence[Listener],
        pool: ProgramPool,
        good_codes: Collection[int],
    ) -> None:
        """Write the command to the log, or raise `OSError`.

        ``listeners`` is a pair of functions that are called with each chunk of output. The first
        gets the program's standard output, and the second gets its standard error.
        """
        self._command, self._log, self._listeners = command, log, listeners
        self._good_codes = good_codes
        self._interrupt, self._guardian, self._now = pool.interrupt, pool.guardian, pool.clock.now
        # The name is in capitals because Windows would turn it into them.
        self._marker = f"SSO_TUNE_TRIAL_{secrets.token_hex(6).upper()}"
        self._has_ended, self._ended_undisturbed = threading.Event(), False
        self._started_at = self._last_heard = self._now()
        self.seconds = 0.0
        self._busy_pipes: set[IO[bytes]] = set()
        # This says why some of the output could not be written to the log, if that happened.
        self.log_trouble: str | None = None
        with log.open("ab") as file:
            file.write(os.fsencode(f"$ {shlex.join(command)}\n"))

    def start(self, folder: Path) -> None:
        """Start the program in ``folder``, or raise `OSError`."""
        self._guardian.watch(self._marker)
        self._started_at = self._now()
        self._process = subprocess.Popen(
            self._command,
            bufsize=0,
            cwd=folder,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            # Python buffers what it prints to a pipe, but the pruner needs each value at once.
            env={"PYTHONUNBUFFERED": "1", **os.environ, self._marker: "1"},
            start_new_session=True,
        )
        # This thread starts first, so that it notes the end of a quick program at once.
        _started(self._await_end)
        self._guardian.watch(self._marker, self._process.pid)
        pipes = zip((self._process.stdout, self._process.stderr), self._listeners, strict=True)
        self._readers = [_started(self._copy, *pair) for pair in pipes]

    @property
    def exit_code(self) -> int:
        return self._process.returncode

    def supervise(self, seconds: float, should_prune: Callable[[], bool]) -> Ending:
        """Wait until the program ends or has to be stopped, and return how it ended.

        By the time this returns, the program has been stopped and its output has been read.
        """
        ending = Ending.INTERRUPTED
        try:
            ending = self._watch(self._started_at + seconds, should_prune)
        finally:
            if ending is not Ending.EXITED or self._interrupt.is_set():
                families.stop({self._marker: self._process.pid}, GRACE)
            families.kill_session(self._process.pid)
            self._guardian.forget(self._marker)
            self._await_readers()
        return ending

    def _watch(self, deadline: float, should_prune: Callable[[], bool]) -> Ending:
        while not self._has_ended.wait(_LOOK_EVERY):
            if self._interrupt.is_set():
                return Ending.INTERRUPTED
            if self._now() >= deadline:
                return Ending.TIMED_OUT
            if should_prune():
                return Ending.PRUNED
        may_be_signalled = self.exit_code not in self._good_codes or any(
            map(os.getenv, _SCHEDULERS)
        )
        if may_be_signalled and self._interrupt.wait(_SIGNAL_DELAY):
            return Ending.INTERRUPTED
        return self._drain(deadline) if self._ended_undisturbed else Ending.INTERRUPTED

    def _drain(self, deadline: float) -> Ending:
        """Wait for the output that filters are still passing on after the program has ended."""
        self._await_readers()
        if not self._readers[0].is_alive():
            return Ending.EXITED
        left = families.members({self._marker: self._process.pid})
        filters = set(filter(families.is_filter, left))
        if filters:
            # A filter ends only when nothing holds its input open.
            families.kill(left - filters)
        self._last_heard = self._now()
        while filters and self._readers[0].is_alive():
            if self._interrupt.wait(_LOOK_EVERY):
                return Ending.INTERRUPTED
            if self._now() >= deadline:
                return Ending.TIMED_OUT
            if self._now() - self._last_heard > _LONGEST_SILENCE:
                break
        return Ending.EXITED

    def _await_end(self) -> None:
        self._process.wait()
        self.seconds = self._now() - self._started_at
        # A program that got the same signal as we did may exit with 0 before its work is done.
        self._ended_undisturbed = not self._interrupt.is_set()
        self._has_ended.set()

    def _copy(self, pipe: IO[bytes], listener: Listener) -> None:
        with pipe:
            while output := pipe.read(_CHUNK):
                self._busy_pipes.add(pipe)
                listener(output)
                self._keep(output)
                self._last_heard = self._now()
                self._busy_pipes.remove(pipe)
        # This newline completes the last line, in case the program did not end it.
        self._busy_pipes.add(pipe)
        listener(b"\n")
        self._busy_pipes.remove(pipe)

    def _keep(self, output: bytes) -> None:
        try:
            with self._log.open("ab") as file:
                file.write(output)
        # The result matters more than the log, so the program keeps running.
        except OSError as error:
            self.log_trouble = f"{self._log} could not be written ({error.strerror})"
            _checks.warn(f"Some output is missing in {self._log}: {error.strerror}.")

    def _await_readers(self) -> None:
        """Wait a limited time for the end of the output.

        The wait needs a limit because the output never ends while a daemon holds the pipe open. The
        time that we take to work through the output counts only towards a much longer limit.
        """
        deadline, waited = self._now() + _LONGEST_SILENCE, 0.0
        for reader in self._readers:
            while reader.is_alive() and waited < _LAST_OUTPUT and self._now() < deadline:
                reader.join(_LOOK_EVERY)
                waited += 0 if self._busy_pipes else _LOOK_EVERY


def _started(function: Callable[..., None], *arguments: Any) -> threading.Thread:
    thread = threading.Thread(target=function, args=arguments, daemon=True)
    thread.start()
    return thread
