import warnings

import joblib
import pytest

from tests.sklearn.auto.clock import fake_clock
from tests.sklearn.auto.models import Spy
from tests.sklearn.models import Bowl


@pytest.fixture(autouse=True)
def _fresh_log(monkeypatch):
    monkeypatch.setattr(Bowl, "fits", [])


@pytest.fixture
def fits():
    """The log of `Spy`, which needs the fits to run in this process."""
    Spy.fits = []
    with joblib.parallel_config(backend="threading"):
        yield Spy.fits


@pytest.fixture
def clock(fits):
    """A fake clock, on which only a `Spy`'s sleep and the rounds of a training take any time."""
    with fake_clock(seconds_a_round=0.005) as clock:
        yield clock


@pytest.fixture
def may_lack_time_for_all_rows():
    """Not a mark, since a module's "error" mark overrides a test's own."""
    warnings.filterwarnings("ignore", "The final model was fitted")
