import compileall
import signal
from pathlib import Path

import hypothesis
import optuna
import pytest

import sso_tune

hypothesis.settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
hypothesis.settings.load_profile("seeded")
optuna.logging.set_verbosity(optuna.logging.ERROR)


def pytest_configure():
    # Hundreds of tests start a new Python. Where PYTHONDONTWRITEBYTECODE is set, as in many
    # containers, each of them would otherwise compile the whole package again.
    compileall.compile_dir(Path(sso_tune.__file__).parent, quiet=2)


@pytest.fixture(params=["guided", "adaptive", "paper"])
def strategy(request):
    return request.param


@pytest.fixture
def db(tmp_path):
    return tmp_path / "run.db"


@pytest.fixture
def ctrl_c():
    """Background jobs ignore SIGINT."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)
