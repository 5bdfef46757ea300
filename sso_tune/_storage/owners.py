"""Identify the process that holds a trial, and tell whether that process is still alive."""

import contextlib
import ctypes
import functools
import os
import socket
import sys
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import psutil

from sso_tune._space.fingerprints import digest

# A worker writes a heartbeat at this interval, in seconds.
RENEWAL = 15.0
# A remote worker counts as dead once this process has watched it for this many seconds without
# seeing a new heartbeat.
LEASE = 120.0
# A remote worker also counts as dead if the timestamp of its last heartbeat is this many seconds
# old. This limit is longer because the clocks of two machines may disagree.
CLOCK_SKEW = 900.0

Owner = Mapping[str, Any]


def this_process() -> dict[str, Any]:
    return {
        "host": digest(socket.gethostname()),
        "machine": _machine(),
        "pids": _pid_space(),
        "pid": os.getpid(),
        "born": _births(psutil.Process()),
    }


def is_this_process(owner: Owner) -> bool:
    return owner["pid"] == os.getpid() and _shares_our_pids(owner) and _is_running(owner)


class Observer:
    """Tells whether the owner of a lease is alive.

    If the owner's process is visible from this process, the operating system is asked. Any other
    owner counts as alive for as long as it keeps writing heartbeats to the study.
    """

    def __init__(self) -> None:
        self._first_seen: dict[str, tuple[float, float]] = {}
        self._doubted: set[str] = set()

    def doubts(self, token: str) -> bool:
        """Return whether an owner counts as alive only because its lease has not yet run out."""
        return token in self._doubted

    def is_alive(self, token: str, owner: Owner, renewed: float) -> bool:
        if _shares_our_pids(owner):
            return _is_running(owner)
        if _is_this_machine(owner) and renewed < psutil.boot_time():
            # The owner ran on this machine before the machine restarted.
            return False
        now = time.monotonic()
        if token not in self._first_seen:
            self._first_seen[token] = renewed, now
            self._doubted.add(token)
        elif self._first_seen[token][0] != renewed:
            self._first_seen[token] = renewed, now
            self._doubted.discard(token)
        if now - self._first_seen[token][1] < LEASE and time.time() - renewed < CLOCK_SKEW:
            return True
        self._doubted.discard(token)
        return False


def _shares_our_pids(owner: Owner) -> bool:
    return owner["pids"] == _pid_space() and bool(owner["pids"] or _is_this_machine(owner))


def _is_this_machine(owner: Owner) -> bool:
    """Return whether a lease's owner is on this machine.

    Two machines may have the same host name, so the name decides only if one of them has no id.
    """
    if _machine() and owner.get("machine"):
        return bool(owner["machine"] == _machine())
    return bool(owner["host"] == digest(socket.gethostname()))


@functools.cache
def _machine() -> str:
    """Return a hash of this machine's id on Linux and macOS, or an empty string if it has none."""
    with contextlib.suppress(OSError, AttributeError):
        if sys.platform == "darwin":
            # The timeout for gethostuuid is a timespec of one second.
            uuid, wait = ctypes.create_string_buffer(16), (ctypes.c_long * 2)(1, 0)
            found = b"" if ctypes.CDLL(None).gethostuuid(uuid, wait) else uuid.raw
        else:
            found = Path("/etc/machine-id").read_bytes().strip()
        return digest("sso_tune", found) if found else ""
    return ""


def _pid_space() -> str:
    """Return a key that two processes share if a process id means the same process to both.

    On Linux, they share it if they run in the same container since the same boot. On other systems
    the key is empty.
    """
    with contextlib.suppress(OSError):
        boot = Path("/proc/sys/kernel/random/boot_id").read_text()
        return digest(boot, os.readlink("/proc/self/ns/pid"))
    return ""


def _births(process: psutil.Process) -> list[float]:
    """Return a process's start time, both as a Unix time and in seconds since boot.

    Setting the clock changes only one of the two, so the other still identifies the process.
    """
    return [process.create_time(), process.create_time() - psutil.boot_time()]


def _is_running(owner: Owner) -> bool:
    try:
        process = psutil.Process(owner["pid"])
        same = any(abs(a - b) < 2 for a, b in zip(_births(process), owner["born"], strict=True))
        return same and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
    except psutil.AccessDenied:
        return True
