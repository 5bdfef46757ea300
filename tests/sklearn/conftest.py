import joblib
import pytest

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
