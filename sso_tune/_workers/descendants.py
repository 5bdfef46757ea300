"""Kill workers with all that they have started.

Workers stay in the user's process group, as joblib's do: outside it, a program that touches the
terminal is stopped for good. So orphans are known by a variable in their environment.
"""

import contextlib
import os
from collections import defaultdict
from collections.abc import Collection

import psutil


def kill_with_descendants(pids: Collection[int], markers: Collection[str]) -> None:
    """Kill these processes, those whose environment has a marker, and the descendants of both."""
    children, doomed = defaultdict(list), []
    for pid in psutil.pids():
        with contextlib.suppress(psutil.Error, OSError):
            process = psutil.Process(pid)
            children[process.ppid()].append(process)
            if pid in pids or _is_marked(process, markers):
                doomed.append(process)
    for process in doomed:  # it grows as we go
        doomed += children.pop(process.pid, [])
    for process in sorted(doomed, key=lambda process: process.pid == os.getpid()):
        with contextlib.suppress(psutil.Error):
            process.kill()


def _is_marked(process: psutil.Process, markers: Collection[str]) -> bool:
    """Whether a process has a marker. A daemon that left the process group is spared."""
    in_group = hasattr(os, "getpgid") and os.getpgid(process.pid) == os.getpgrp()
    return in_group and not process.environ().keys().isdisjoint(markers)
