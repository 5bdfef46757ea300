"""Who holds a trial, and whether they are still alive."""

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

RENEWAL = 15.0  # seconds between a worker's signs of life
LEASE = 120.0  # without one, while we watch
CLOCK_SKEW = 900.0  # without one, by clocks that may disagree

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
    """Tells whether an owner lives: from the system here, and by its heartbeat elsewhere."""

    def __init__(self) -> None:
        self._first_seen: dict[str, tuple[float, float]] = {}

    def is_alive(self, token: str, owner: Owner, renewed: float) -> bool:
        if _shares_our_pids(owner):
            return _is_running(owner)
        if _is_this_machine(owner) and renewed < psutil.boot_time():
            return False  # this machine, before it restarted
        now = time.monotonic()
        if self._first_seen.get(token, (None,))[0] != renewed:
            self._first_seen[token] = renewed, now
        return now - self._first_seen[token][1] < LEASE and time.time() - renewed < CLOCK_SKEW


def _shares_our_pids(owner: Owner) -> bool:
    return owner["pids"] == _pid_space() and bool(owner["pids"] or _is_this_machine(owner))


def _is_this_machine(owner: Owner) -> bool:
    """Whether an owner is on this machine: by its id, or by its name in older leases."""
    same_id = bool(_machine()) and owner.get("machine") == _machine()
    return same_id or owner["host"] == digest(socket.gethostname())


@functools.cache
def _machine() -> str:
    """A hash of the system's id for this machine, on Linux and macOS. Elsewhere it is empty."""
    with contextlib.suppress(OSError, AttributeError):
        if sys.platform == "darwin":
            uuid, wait = ctypes.create_string_buffer(16), (ctypes.c_long * 2)(1, 0)  # a second
            found = b"" if ctypes.CDLL(None).gethostuuid(uuid, wait) else uuid.raw
        else:
            found = Path("/etc/machine-id").read_bytes().strip()
        return digest("sso_tune", found) if found else ""
    return ""


def _pid_space() -> str:
    """A key that is equal where a pid means the same process: in one boot and container."""
    with contextlib.suppress(OSError):
        boot = Path("/proc/sys/kernel/random/boot_id").read_text()
        return digest(boot, os.readlink("/proc/self/ns/pid"))
    return ""


def _births(process: psutil.Process) -> list[float]:
    """A process's start, by the clock and since boot. Setting the clock changes only one."""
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
