"""Lease each pending trial to one worker, so that no two workers evaluate the same trial.

A lease is a system attribute of the trial. Each worker writes its lease under its own key.
"""

import contextlib
import os
import secrets
import threading
import time
import weakref
from collections.abc import Iterator, Mapping
from typing import Any, ClassVar, Literal

from optuna.storages import BaseStorage

from sso_tune._errors import StorageError
from sso_tune._storage import owners
from sso_tune._storage.study import StoredStudy
from sso_tune._tuning.store import LocalLeases

# A lease is "manual" if the user asked for the trial directly, and "held" if an evaluation loop
# such as `Tuner.optimize` did. It becomes "running" when the trial runs in its owner's process,
# where a crash would kill the owner too. A "released" lease leaves the trial for the next
# evaluation loop. A lease is "withdrawn" if another worker got the trial first.
LeaseState = Literal["manual", "held", "running", "released", "withdrawn"]
Attributes = Mapping[str, Any]

_LEASE, _HEARTBEAT = "sso_tune:hold:", "sso_tune:lease:"
_RACE_ROUNDS, _RACE_PAUSE = 40, 0.05


class Leases:
    # This registry holds the `Leases` objects of this process. Through it, a lease that this
    # process no longer uses expires at once, even if its release was never written to the storage.
    _in_this_process: ClassVar = weakref.WeakValueDictionary[str, "Leases"]()

    def __init__(self, study: StoredStudy, local: LocalLeases) -> None:
        self._study, self._local = study, local
        self._observer, self._salt = owners.Observer(), secrets.token_hex(6)
        self._in_this_process[self._salt] = self

    @property
    def _token(self) -> str:
        # The token includes the process id, so that a forked copy counts as another owner.
        return f"{self._salt}-{os.getpid()}"

    def attribute(self, state: LeaseState) -> dict[str, Any]:
        lease = {**owners.this_process(), "state": state, "time": time.time()}
        return {_LEASE + self._token: lease}

    def write(self, storage: BaseStorage, trial_id: int, state: LeaseState) -> None:
        [(key, value)] = self.attribute(state).items()
        storage.set_trial_system_attr(trial_id, key, value)

    def acquire(self, storage: BaseStorage, trial_id: int, number: int, state: LeaseState) -> bool:
        """Try to take the lease on a trial, and return whether that succeeded.

        This is Lamport's one-bit algorithm, which needs no atomic compare-and-swap.
        """
        if self.live_holders(storage.get_trial_system_attrs(trial_id), number):
            return False
        self.write(storage, trial_id, state)
        for _ in range(_RACE_ROUNDS):
            rivals = self.live_holders(storage.get_trial_system_attrs(trial_id), number)
            if not rivals:
                return True
            if min(rivals) < self._token:
                break
            # When workers compete for a trial, the one with the lowest token wins. The others will
            # withdraw, unless one of them had already won the lease.
            time.sleep(_RACE_PAUSE)
        self.write(storage, trial_id, "withdrawn")
        return False

    def live_holders(self, attributes: Attributes, number: int) -> set[str]:
        leases = _in_state(attributes, "manual", "held", "running")
        return {token for token, lease in leases.items() if self._is_alive(token, lease, number)}

    def is_in_doubt(self, attributes: Attributes, number: int) -> bool:
        """Return whether a loop holds a trial by a lease that we have not yet seen it renew."""
        tokens = _in_state(attributes, "held", "running")
        return any(self._observer.doubts(f"{token}:{number}") for token in tokens)

    def _is_alive(self, token: str, lease: owners.Owner, number: int) -> bool:
        if owners.is_this_process(lease):
            leases = self._in_this_process.get(token.partition("-")[0])
            if leases is None:
                return False
            return number in leases._local.ids or (leases._local.is_taking and leases is not self)
        renewed = max(lease["time"], self._study.last_attributes.get(_HEARTBEAT + token, 0))
        # Each of an owner's leases has a time of its own, so each is watched apart.
        return self._observer.is_alive(f"{token}:{number}", lease, renewed)

    @contextlib.contextmanager
    def renewing(self) -> Iterator[None]:
        done = threading.Event()
        renewer = threading.Thread(target=self._renew, args=(done,), daemon=True)
        renewer.start()
        try:
            yield
        finally:
            done.set()

    def _renew(self, done: threading.Event) -> None:
        while not done.wait(owners.RENEWAL):
            # Errors are ignored here. If the storage stays broken, the next write of a trial
            # reports the problem.
            with contextlib.suppress(StorageError), self._study.database.writing() as storage:
                storage.set_study_system_attr(self._study.id, _HEARTBEAT + self._token, time.time())


def has_owner(attributes: Attributes) -> bool:
    return bool(_in_state(attributes, "manual", "held", "running", "released"))


def belongs_to_a_loop(attributes: Attributes) -> bool:
    return bool(_in_state(attributes, "held", "running", "released"))


def count_deaths(attributes: Attributes) -> int:
    """Count the other processes that died while running a trial.

    The caller must have checked that no other live process holds the trial.
    """
    running = _in_state(attributes, "running").values()
    return sum(not owners.is_this_process(lease) for lease in running)


def _in_state(attributes: Attributes, *states: LeaseState) -> dict[str, owners.Owner]:
    return {
        key.removeprefix(_LEASE): lease
        for key, lease in attributes.items()
        if key.startswith(_LEASE) and lease["state"] in states
    }
