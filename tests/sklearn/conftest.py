import pytest

from tests.sklearn.models import Bowl


@pytest.fixture(autouse=True)
def _fresh_log(monkeypatch):
    monkeypatch.setattr(Bowl, "fits", [])
