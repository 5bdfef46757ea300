"""Stop a program or a worker together with every process that it has started: its family.

Run as a script, this file is the guardian, which stops the families that ``sso-tune`` leaves behind
when it is killed. It imports nothing of the package, so that it starts quickly.
"""

import contextlib
import os
import signal
import stat
import subprocess
import sys
import time
from collections import defaultdict
from collections.abc import Callable, Collection, Mapping
from pathlib import Path

import psutil

# Orphans get less time than other programs, so that they are gone before a new run has started.
_ORPHANS_GRACE = 0.5  # seconds
_LOOK_EVERY = 0.05  # seconds

# This maps the marker variable in each program's environment to its process id, or to 0 if that is
# not yet known.
Programs = Mapping[str, int]


def members(programs: Programs) -> set[psutil.Process]:
    """Return the processes that have a program's marker or session, and their descendants."""
    sessions = set(programs.values()) - {0}

    def belongs(process: psutil.Process) -> bool:
        session = os.getsid(process.pid) if hasattr(os, "getsid") else process.pid
        return session in sessions or _is_marked(process, programs)

    return set(filter(is_alive, _with_descendants(belongs)))


def kill_workers(pids: Collection[int], markers: Collection[str]) -> None:
    """Kill workers, together with all that they have started, except for daemons.

    Workers stay in the user's process group, as joblib's workers do, because a program outside that
    group is stopped for good when it uses the terminal. So their orphans are recognised by a marker
    variable in their environment.
    """

    def belongs(process: psutil.Process) -> bool:
        in_group = hasattr(os, "getpgid") and os.getpgid(process.pid) == os.getpgrp()
        return process.pid in pids or (in_group and _is_marked(process, markers))

    kill(sorted(_with_descendants(belongs), key=lambda process: process.pid == os.getpid()))


def _with_descendants(belongs: Callable[[psutil.Process], bool]) -> list[psutil.Process]:
    children, found = defaultdict(list), []
    for pid in psutil.pids():
        with contextlib.suppress(psutil.Error, OSError):
            process = psutil.Process(pid)
            children[process.ppid()].append(process)
            if belongs(process):
                found.append(process)
    # The list grows while the loop reads it, so the loop reaches descendants at every depth.
    for process in found:
        found += children.pop(process.pid, [])
    return found


def _is_marked(process: psutil.Process, markers: Collection[str]) -> bool:
    return not process.environ().keys().isdisjoint(markers)


def stop(programs: Programs, grace: float) -> None:
    """Ask the programs' families to stop, and kill any process that outlasts ``grace`` seconds."""
    family, deadline = members(programs), time.monotonic() + grace
    for process in family:
        with contextlib.suppress(psutil.Error):
            process.terminate()
    while any(map(is_alive, family)) and time.monotonic() < deadline:
        time.sleep(_LOOK_EVERY)
    kill(family | members(programs))


def kill(processes: Collection[psutil.Process]) -> None:
    for process in processes:
        with contextlib.suppress(psutil.Error):
            process.kill()


def kill_session(leader: int) -> None:
    """Kill what a program has left behind, except for daemons, which have left its session."""
    for pid in psutil.pids() if hasattr(os, "getsid") else []:
        with contextlib.suppress(OSError):
            if os.getsid(pid) == leader:
                os.killpg(os.getpgid(pid), signal.SIGKILL)


def is_alive(process: psutil.Process) -> bool:
    try:
        return bool(process.is_running() and process.status() != psutil.STATUS_ZOMBIE)
    except psutil.Error:
        return False


def is_filter(process: psutil.Process) -> bool:
    """Return whether a process reads from a pipe, as tee does. Only Linux can tell."""
    try:
        return stat.S_ISFIFO(os.stat(f"/proc/{process.pid}/fd/0").st_mode)
    except OSError:
        return False


class Guardian:
    """Starts the guardian process, and tells it which programs are running.

    The guardian reads a pipe that only this process writes to, so the pipe ends when this process
    does, however that happens.
    """

    def __init__(self) -> None:
        # Naming only the file keeps the guardian from matching a "pkill -f" of the package's name.
        script = Path(__file__)
        self._process = subprocess.Popen(
            [os.path.abspath(sys.executable), "-P", script.name],
            cwd=script.parent,
            bufsize=0,
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            start_new_session=True,
        )

    def watch(self, marker: str, pid: int = 0) -> None:
        self._send(f"{marker} {pid}\n")

    def forget(self, marker: str) -> None:
        self._send(f"{marker}\n")

    def close(self) -> None:
        self._process.communicate()

    def _send(self, line: str) -> None:
        assert self._process.stdin is not None
        # The trials can go on if somebody has killed the guardian.
        with contextlib.suppress(OSError):
            self._process.stdin.write(line.encode())


def _guard() -> None:
    programs: dict[str, int] = {}
    for marker, *pid in map(str.split, sys.stdin):
        if pid:
            programs[marker] = int(pid[0])
        else:
            del programs[marker]
    if programs:
        stop(programs, _ORPHANS_GRACE)


if __name__ == "__main__":
    _guard()
