"""Run programs, log their output, and stop them together with every process they started."""

import contextlib
import enum
import os
import secrets
import shlex
import signal
import subprocess
import threading
import time
from collections.abc import Callable, Hashable, Sequence
from pathlib import Path
from typing import IO, Any

import psutil

from sso_tune import _checks
from sso_tune._workers.pool import Pool, Task

# A program that is asked to stop has this many seconds before it is killed.
GRACE = 3.0
# A running program is checked at this interval, in seconds, to see whether it should be stopped.
_LOOK_EVERY = 0.05
# After a program ends, its child processes, such as tee, may go on writing for this many seconds.
_LAST_OUTPUT = 1.0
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

    def __init__(self, size: int, interrupt: threading.Event) -> None:
        super().__init__({})
        self.size, self._interrupt = size, interrupt
        self._workers: dict[Hashable, int] = {}

    def __exit__(self, *_: object) -> None:
        """Stop any programs that are still running, as they may be after an error."""
        self._interrupt.set()
        for thread in list(self._threads.values()):
            thread.join()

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
    """A running program.

    The program has its own process session, so that a signal to our process group does not reach
    it, and a signal to its group does not reach us.
    """

    def __init__(
        self,
        command: Sequence[str],
        log: Path,
        listeners: tuple[Listener, Listener],
        interrupt: threading.Event,
    ) -> None:
        """Start the program.

        ``listeners`` is a pair of functions that are called with each chunk of output. The first
        gets the program's standard output, and the second gets its standard error.
        """
        self._log, self._interrupt = log, interrupt
        self._marker = f"SSO_TUNE_TRIAL_{secrets.token_hex(6)}"
        self._has_ended, self._ended_undisturbed = threading.Event(), False
        with log.open("ab") as file:
            file.write(os.fsencode(f"$ {shlex.join(command)}\n"))
        self._process = subprocess.Popen(
            command,
            bufsize=0,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            # Python buffers what it prints to a pipe, but the pruner needs each value at once.
            env={"PYTHONUNBUFFERED": "1", **os.environ, self._marker: "1"},
            start_new_session=True,
        )
        pipes = self._process.stdout, self._process.stderr
        self._readers = [_started(self._copy, *pair) for pair in zip(pipes, listeners, strict=True)]
        _started(self._await_end)

    @property
    def exit_code(self) -> int:
        return self._process.returncode

    def supervise(self, seconds: float, should_prune: Callable[[], bool]) -> Ending:
        """Wait until the program ends or has to be stopped, and return how it ended.

        By the time this returns, the program has been stopped and its output has been read.
        """
        deadline = time.monotonic() + seconds
        try:
            while not self._has_ended.wait(_LOOK_EVERY):
                if self._interrupt.is_set():
                    return Ending.INTERRUPTED
                if time.monotonic() >= deadline:
                    return Ending.TIMED_OUT
                if should_prune():
                    return Ending.PRUNED
            may_be_signalled = self.exit_code != 0 or any(map(os.getenv, _SCHEDULERS))
            if may_be_signalled and self._interrupt.wait(_SIGNAL_DELAY):
                return Ending.INTERRUPTED
            return Ending.EXITED if self._ended_undisturbed else Ending.INTERRUPTED
        finally:
            self._clean_up()

    def _await_end(self) -> None:
        self._process.wait()
        # A program that got the same signal as we did may exit with 0 before its work is done.
        self._ended_undisturbed = not self._interrupt.is_set()
        self._has_ended.set()

    def _copy(self, pipe: IO[bytes], listener: Listener) -> None:
        with pipe:
            while output := pipe.read(_CHUNK):
                listener(output)
                self._keep(output)
        # This newline completes the last line, in case the program did not end it.
        listener(b"\n")

    def _keep(self, output: bytes) -> None:
        try:
            with self._log.open("ab") as file:
                file.write(output)
        # The result matters more than the log, so the program keeps running.
        except OSError as error:
            _checks.warn(f"Some output is missing in {self._log}: {error.strerror}.")

    def _clean_up(self) -> None:
        if self._has_ended.is_set() and not self._interrupt.is_set():
            self._await_readers()
        else:
            self._stop_family()
        if hasattr(os, "killpg"):
            with contextlib.suppress(ProcessLookupError, PermissionError):
                os.killpg(self._process.pid, signal.SIGKILL)
        self._await_readers()

    def _await_readers(self) -> None:
        """Wait a limited time for the end of the output.

        The wait needs a limit because the output never ends while a daemon holds the pipe open.
        """
        deadline = time.monotonic() + _LAST_OUTPUT
        for reader in self._readers:
            reader.join(max(deadline - time.monotonic(), 0))

    def _stop_family(self) -> None:
        """Ask the program and its descendants to stop, and kill any that outlast `GRACE`."""
        family, deadline = self._family(), time.monotonic() + GRACE
        for process in family:
            with contextlib.suppress(psutil.Error):
                process.terminate()
        while any(map(_is_alive, family)) and time.monotonic() < deadline:
            time.sleep(_LOOK_EVERY)
        for process in {*family, *self._family()}:
            with contextlib.suppress(psutil.Error):
                process.kill()

    def _family(self) -> set[psutil.Process]:
        """Return the program's process and all its descendants.

        Orphaned descendants are recognised by the marker variable in their environment.
        """
        family = set()
        if not self._has_ended.is_set():
            with contextlib.suppress(psutil.Error):
                program = psutil.Process(self._process.pid)
                family = {program, *program.children(recursive=True)}
        for pid in psutil.pids():
            with contextlib.suppress(psutil.Error, OSError):
                if self._marker in (process := psutil.Process(pid)).environ():
                    family.add(process)
        return family


def _is_alive(process: psutil.Process) -> bool:
    try:
        return bool(process.is_running() and process.status() != psutil.STATUS_ZOMBIE)
    except psutil.Error:
        return False


def _started(function: Callable[..., None], *arguments: Any) -> threading.Thread:
    thread = threading.Thread(target=function, args=arguments, daemon=True)
    thread.start()
    return thread
