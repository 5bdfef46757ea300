"""An objective that crashes or hangs on demand.

Workers import it from here. They start quickly, because this file does not import scikit-learn.
"""

import ctypes
import faulthandler
import os
import signal
import subprocess
import time
from pathlib import Path

import psutil


def misbehave(how, folder):
    """Every call leaves a line in ``calls``."""
    with open(Path(folder, "calls"), "a") as calls:
        print(how, file=calls)
    if how == "segfault":
        faulthandler.disable()
        ctypes.string_at(0)
    if how == "exit":
        os._exit(137)
    if how == "exit, leaving a fork":
        if os.fork() == 0:
            time.sleep(600)
        os._exit(1)
    if how == "kill" or (how == "kill once" and calls_in(folder).count(how) == 1):
        os.kill(os.getpid(), signal.SIGKILL)
    if how == "hang":
        child = subprocess.Popen(["sleep", "600"], start_new_session=True)
        orphan = subprocess.check_output("sleep 600 >/dev/null & echo $!", shell=True, text=True)
        Path(folder, "pids").write_text(f"{os.getpid()} {child.pid} {orphan}")
        ctypes.PyDLL(None).sleep(600)  # holds the GIL, as compiled code may
    if how == "wait":
        wait_until(Path(folder, "go").exists)


def calls_in(folder):
    path = Path(folder, "calls")
    return path.read_text().splitlines() if path.exists() else []


def objective(params):
    misbehave(params["how"], params["folder"])
    return 1.0


def space(folder, *hows):
    return {"how": list(hows), "folder": [str(folder)]}


def wait_until(condition):
    for _ in range(1200):
        if condition():
            return
        time.sleep(0.05)
    raise TimeoutError


def has_ended(pid):
    try:
        return psutil.Process(int(pid)).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True
