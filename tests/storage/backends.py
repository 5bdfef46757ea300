"""Each kind of storage, as two strings from which any process can connect to it."""

import socket
from typing import NamedTuple

import optuna
import pytest
from optuna.storages.journal import JournalFileBackend, JournalStorage

from tests.helpers import start_python

KINDS = ["sqlite path", "journal", "postgresql", "mariadb", "grpc"]

# How SQLite is named decides who opens its connections, and so how it is locked and pickled.
with_every_way_to_connect = pytest.mark.parametrize(
    "backend", [*KINDS, "sqlite url", "sqlite object"], indirect=True
)

_PROXY = """
    import sys, warnings, optuna
    warnings.simplefilter("ignore")
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    storage = optuna.storages.RDBStorage(sys.argv[1])
    optuna.storages.run_grpc_proxy_server(storage, host="127.0.0.1", port=int(sys.argv[2]))
"""


class Backend(NamedTuple):
    kind: str
    where: str

    def connect(self):
        """What a user passes as ``storage``."""
        if self.kind == "sqlite url":
            return f"sqlite:///{self.where}?timeout=60"
        if self.kind == "sqlite object":
            return optuna.storages.RDBStorage(f"sqlite:///{self.where}")
        if self.kind == "journal":
            return JournalStorage(JournalFileBackend(self.where))
        if self.kind == "grpc":
            return optuna.storages.GrpcStorageProxy(host="127.0.0.1", port=int(self.where))
        return self.where

    def for_optuna(self):
        return f"sqlite:///{self.where}" if self.kind == "sqlite path" else self.connect()

    def study(self, name="sso_tune"):
        return optuna.load_study(study_name=name, storage=self.for_optuna())

    def delete_studies(self):
        storage = optuna.storages.get_storage(self.for_optuna())
        for name in optuna.get_all_study_names(storage):
            optuna.delete_study(study_name=name, storage=storage)


def start_proxy(url):
    """The server's process, and the back end."""
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        backend = Backend("grpc", str(unused.getsockname()[1]))
    server = start_python(_PROXY, url, backend.where)
    backend.connect().wait_server_ready(60)
    return server, backend
