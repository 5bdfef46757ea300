import compileall
import functools
import gc
import signal
from pathlib import Path

import alembic.util
import hypothesis
import optuna
import pytest

import sso_tune
from sso_tune._search.domain import SearchOptions

hypothesis.settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
hypothesis.settings.load_profile("seeded")
optuna.logging.set_verbosity(optuna.logging.ERROR)


def pytest_addoption(parser):
    parser.addoption(
        "--shift-seed",
        type=int,
        default=0,
        help="give every search other random numbers, to find tests that need a lucky seed",
    )


def pytest_configure(config):
    if shift := config.getoption("--shift-seed"):
        rng = SearchOptions.rng
        SearchOptions.rng = lambda options, *purpose: rng(options, *purpose, shift)
    # Many tests start a new Python. Where PYTHONDONTWRITEBYTECODE is set, as in many
    # containers, each of them would otherwise compile the whole package again.
    compileall.compile_dir(Path(sso_tune.__file__).parent, quiet=2)
    # Optuna imports all its migration scripts anew whenever it opens a database.
    alembic.util.load_python_file = functools.cache(alembic.util.load_python_file)


def pytest_collection_finish():
    # The garbage collector need not visit the modules and the collected tests again and again.
    gc.freeze()


@pytest.fixture(params=["guided", "adaptive", "paper"])
def strategy(request):
    return request.param


@pytest.fixture
def db(tmp_path):
    return tmp_path / "run.db"


@pytest.fixture
def journal(tmp_path):
    """A storage that is quicker than `db`, for long searches in which its kind does not matter."""
    return tmp_path / "run.journal"


@pytest.fixture
def ctrl_c():
    """Background jobs ignore SIGINT."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)
