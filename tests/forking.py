"""Run code in a real process, without the seconds that a new Python needs for its imports.

The process is forked from a server that has imported the large libraries, but not sso_tune. A test
that is about imports, the environment or a clean exit should use `tests.helpers.start_python`.
"""

import multiprocessing
import os
import signal
import sys
import textwrap

import numpy as np

_SERVER = multiprocessing.get_context("forkserver")
_SERVER.set_forkserver_preload(
    ["optuna.storages._rdb.storage", "alembic.command", "pandas", "sklearn.model_selection"]
)


class ForkedPython:
    """A running piece of code, with the part of `subprocess.Popen`'s interface that tests use."""

    def __init__(self, code, *args):
        its_input, our_output = _SERVER.Pipe(duplex=False)
        our_input, its_output = _SERVER.Pipe(duplex=False)
        with its_input, our_output, our_input, its_output:
            arguments = textwrap.dedent(code), list(map(str, args)), its_input, its_output
            self._process = _SERVER.Process(target=_run, args=arguments)
            self._process.start()
            self.stdin = os.fdopen(os.dup(our_output.fileno()), "w")
            self.stdout = os.fdopen(os.dup(our_input.fileno()))

    @property
    def returncode(self):
        return self._process.exitcode

    def wait(self):
        self._process.join()
        return self.returncode

    def send_signal(self, number):
        if self.returncode is None:
            os.kill(self._process.pid, number)

    def kill(self):
        self.send_signal(signal.SIGKILL)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.stdin.close()
        self.stdout.close()
        self.wait()


def _run(code, args, stdin, stdout):
    # Forks would otherwise share the server's random state, which new processes do not.
    np.random.seed()  # noqa: NPY002
    sys.argv = ["-c", *args]
    sys.stdin = os.fdopen(stdin.fileno(), closefd=False)
    sys.stdout = os.fdopen(stdout.fileno(), "w", buffering=1, closefd=False)
    exec(code, {"__name__": "__main__"})
