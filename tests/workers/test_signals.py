"""Terminals, interrupts and Ctrl-Z."""

import _thread
import os
import pty
import signal
import subprocess
import sys
import threading
import time

import joblib
import pytest

from sso_tune import Tuner
from tests.helpers import start_python
from tests.workers.backends import FuturesBackend
from tests.workers.deadly import calls_in, objective, space, wait_until

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("options", ["n_jobs=2", "trial_timeout=600"])
def test_an_objective_may_run_a_program_that_sets_and_reads_the_terminal(options):
    code = f"""if True:
        import fcntl, subprocess, termios
        from sso_tune import Tuner
        fcntl.ioctl(0, termios.TIOCSCTTY, 0)
        tuner = Tuner({{"n": [1]}})
        ask = "stty -echo </dev/tty; head -n 1 /dev/tty"
        tuner.optimize(lambda _: int(subprocess.check_output(ask, shell=True)), {options})
        print(tuner.best.value)
    """
    keyboard, terminal = pty.openpty()
    try:
        os.write(keyboard, b"42\n")
        options = {"stdin": terminal, "start_new_session": True, "timeout": 120}
        assert subprocess.check_output([sys.executable, "-c", code], **options) == b"42.0\n"
    finally:
        os.close(keyboard)
        os.close(terminal)


@pytest.mark.usefixtures("ctrl_c")
@pytest.mark.parametrize("backend", ["threading", "loky", FuturesBackend()], ids=str)
def test_an_interrupt_that_is_no_signal_does_not_wait_for_a_trial(backend, tmp_path):
    def interrupt():
        wait_until(lambda: calls_in(tmp_path))
        _thread.interrupt_main()

    tuner, ended = Tuner(space(tmp_path, "wait")), tmp_path / "ended"

    def noting_its_end(params):
        try:
            return objective(params)
        finally:
            ended.touch()

    threading.Thread(target=interrupt).start()
    with joblib.parallel_config(backend), pytest.raises(KeyboardInterrupt):
        tuner.optimize(noting_its_end, n_jobs=2)
    assert not ended.exists()
    (tmp_path / "go").touch()


def test_time_spent_suspended_does_not_count_towards_trial_timeout(tmp_path):
    code = """
        import sys
        from sso_tune import Tuner
        from tests.workers.deadly import objective, space
        tuner = Tuner(space(sys.argv[1], "wait"))
        tuner.optimize(objective, trial_timeout=3)
        print(tuner.history[0].state)
    """
    with start_python(code, tmp_path, process_group=0) as run:
        wait_until(lambda: calls_in(tmp_path))
        time.sleep(0.2)
        os.killpg(run.pid, signal.SIGSTOP)
        time.sleep(3.5)
        os.killpg(run.pid, signal.SIGCONT)
        time.sleep(0.3)
        (tmp_path / "go").touch()
        assert run.stdout.read() == "complete\n"


def test_ctrl_c_at_the_prompt_leaves_idle_workers_alive_and_quiet():
    code = """
        import os, signal
        from sso_tune import Tuner
        tuner = Tuner({"n": range(9)})
        signal.signal(signal.SIGINT, lambda *_: None)
        for _ in range(2):
            tuner.optimize(lambda _: os.getpid(), 1, trial_timeout=600)
            os.killpg(0, signal.SIGINT)
        print(len({candidate.value for candidate in tuner.history}))
    """
    with start_python(code, process_group=0, stderr=subprocess.STDOUT) as run:
        assert run.stdout.read() == "1\n"
