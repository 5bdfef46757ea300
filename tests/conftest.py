import signal

import hypothesis
import optuna
import pytest

hypothesis.settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
hypothesis.settings.load_profile("seeded")
optuna.logging.set_verbosity(optuna.logging.ERROR)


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
