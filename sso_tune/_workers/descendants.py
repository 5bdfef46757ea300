"""Kill workers together with every process that they have started.

Workers stay in the user's process group, as joblib's workers do, because a program outside that
group is stopped for good when it uses the terminal. A worker therefore has no group of its own to
kill. Instead, its orphaned descendants are recognised by a marker variable in their environment.
"""

import contextlib
import os
from collections import defaultdict
from collections.abc import Collection

import psutil


def kill_with_descendants(pids: Collection[int], markers: Collection[str]) -> None:
    """Kill the processes in ``pids``, together with all their descendants.

    Processes that have one of the variables in ``markers`` in their environment are killed too, as
    are their descendants. That catches orphans, which no longer have the worker as an ancestor.
    """
    children, doomed = defaultdict(list), []
    for pid in psutil.pids():
        with contextlib.suppress(psutil.Error, OSError):
            process = psutil.Process(pid)
            children[process.ppid()].append(process)
            if pid in pids or _is_marked(process, markers):
                doomed.append(process)
    # Children are appended to `doomed` while the loop reads it, so the loop reaches descendants at
    # every depth.
    for process in doomed:
        doomed += children.pop(process.pid, [])
    for process in sorted(doomed, key=lambda process: process.pid == os.getpid()):
        with contextlib.suppress(psutil.Error):
            process.kill()


def _is_marked(process: psutil.Process, markers: Collection[str]) -> bool:
    """Return whether a process has one of the markers in its environment.

    A process that has left this process group, such as a daemon, never counts as marked.
    """
    in_group = hasattr(os, "getpgid") and os.getpgid(process.pid) == os.getpgrp()
    return in_group and not process.environ().keys().isdisjoint(markers)
