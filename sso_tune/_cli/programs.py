"""Run programs with their output in a file, and stop them with all that they have started."""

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

GRACE = 3.0  # seconds between asking a program to stop and killing it
_LOOK_EVERY = 0.05  # seconds, at whether a program should be stopped
_LAST_OUTPUT = 1.0  # seconds that a program's helpers, such as tee, may go on writing after its end
# A scheduler signals every process of a job, and Slurm begins with the children. So a program may
# end this many seconds before we hear of the signal, and even with 0 if it handles the signal.
_SIGNAL_DELAY = 0.25
_SCHEDULERS = ("SLURM_JOB_ID", "PBS_JOBID", "LSB_JOBID", "SGE_TASK_ID")  # as they mark their jobs
_CHUNK = 1 << 16  # bytes

Listener = Callable[[bytes], None]


class Ending(enum.Enum):
    EXITED = enum.auto()
    TIMED_OUT = enum.auto()
    PRUNED = enum.auto()
    INTERRUPTED = enum.auto()


class ProgramPool(Pool):
    """Gives each task a thread, and the lowest ``worker`` number that is free."""

    isolates = True

    def __init__(self, size: int, interrupt: threading.Event) -> None:
        super().__init__({})
        self.size, self._interrupt = size, interrupt
        self._workers: dict[Hashable, int] = {}

    def __exit__(self, *_: object) -> None:
        """Stop the programs that are still running, which an error in the loop can leave."""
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
    """A running program. It has a session of its own, so that its signals and ours stay apart."""

    def __init__(
        self,
        command: Sequence[str],
        log: Path,
        listeners: tuple[Listener, Listener],
        interrupt: threading.Event,
    ) -> None:
        """Start it. The ``listeners`` get its standard output and its standard error."""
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
            # Python holds back what it prints to a pipe, and a pruner needs to see it in time.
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
        """Wait until it ends or has to be stopped. Afterwards its output has been read."""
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
        listener(b"\n")  # which ends a last line that has no end of its own

    def _keep(self, output: bytes) -> None:
        try:
            with self._log.open("ab") as file:
                file.write(output)
        except OSError as error:  # the result matters more, so the program goes on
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
        """Wait for the end of the output, which never comes while a daemon holds the pipe."""
        deadline = time.monotonic() + _LAST_OUTPUT
        for reader in self._readers:
            reader.join(max(deadline - time.monotonic(), 0))

    def _stop_family(self) -> None:
        """Ask the program and its descendants to stop, and kill those that have not in time."""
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
        """Find the program and its descendants. Orphans are known by their environment."""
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
