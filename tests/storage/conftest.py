import contextlib
import os
import uuid

import pytest
import sqlalchemy

from tests.storage.backends import KINDS, Backend, start_proxy


@contextlib.contextmanager
def own_database(kind, variable):
    if variable not in os.environ:
        pytest.skip(f"no {kind} server: set {variable} to the URL of one")
    server, name = sqlalchemy.make_url(os.environ[variable]), f"sso_tune_{uuid.uuid4().hex}"
    engine = sqlalchemy.create_engine(
        server, isolation_level="AUTOCOMMIT", poolclass=sqlalchemy.NullPool
    )
    with engine.connect() as connection:
        connection.exec_driver_sql(f"CREATE DATABASE {name}")
    yield Backend(kind, server.set(database=name).render_as_string(hide_password=False))
    with engine.connect() as connection:
        force = " WITH (FORCE)" if kind == "postgresql" else ""
        connection.exec_driver_sql(f"DROP DATABASE {name}{force}")


@pytest.fixture(scope="session")
def postgresql():
    with own_database("postgresql", "SSO_TUNE_TEST_POSTGRES") as backend:
        yield backend


@pytest.fixture(scope="session")
def mariadb():
    with own_database("mariadb", "SSO_TUNE_TEST_MARIADB") as backend:
        yield backend


@pytest.fixture(scope="session")
def grpc(tmp_path_factory):
    """In front of SQLite, the hardest case: it reuses ids and has no row locks."""
    server, backend = start_proxy(f"sqlite:///{tmp_path_factory.mktemp('grpc')}/a.db?timeout=60")
    with server:
        yield backend
        server.kill()


@pytest.fixture(params=KINDS)
def backend(request, tmp_path):
    """An empty storage of each kind."""
    if request.param.startswith(("sqlite", "journal")):
        return Backend(request.param, str(tmp_path / "storage"))
    server = request.getfixturevalue(request.param)
    server.delete_studies()
    return server
