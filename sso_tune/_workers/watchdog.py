"""A worker outside its parent's process group gets none of its signals, so it has to watch."""

from __future__ import annotations

import os
import signal
import threading
import time


def lead_group_until_orphaned() -> None:
    if hasattr(os, "setpgid"):
        os.setpgid(0, 0)
        threading.Thread(target=_watch, args=(os.getppid(),), daemon=True).start()


def _watch(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(0.5)
    os.killpg(0, signal.SIGKILL)
