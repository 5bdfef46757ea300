"""Make the fits of a model repeatable, even if the user has not seeded it."""

import contextlib
import threading
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from sso_tune._sklearn.auto.iterative.model import kind_of
from sso_tune._sklearn.shared.measuring import hash_of


def seed_parts(model: Any, seed: int) -> None:
    """Give a separate ``random_state`` to each part of a model that would otherwise vary."""
    for name, part in {"": model, **model.get_params(deep=True)}.items():
        is_estimator = hasattr(part, "get_params") and not isinstance(part, type)
        # The boosters of other libraries have a fixed seed by default.
        if is_estimator and (kind_of(part) or "sklearn").startswith("sklearn"):
            params = part.get_params(deep=False)
            if "random_state" in params and params["random_state"] is None:
                part.set_params(random_state=_small_seed(seed, name))


class GlobalGenerator:
    """Controls NumPy's global generator, which parts such as ``TargetEncoder`` draw from."""

    def __init__(self) -> None:
        self._lock, self._n_users = threading.Lock(), 0
        self._users_state: Any = None

    @contextlib.contextmanager
    def seeded(self, seed: int | None) -> Iterator[None]:
        """Seed the generator, and restore the user's state once no fit is using it.

        A ``seed`` of ``None`` leaves the generator alone.
        """
        if seed is None:
            yield
            return
        with self._lock:
            if not self._n_users:
                self._users_state = np.random.get_state()  # noqa: NPY002
            self._n_users += 1
            np.random.seed(_small_seed(seed, "global"))  # noqa: NPY002
        try:
            yield
        finally:
            with self._lock:
                self._n_users -= 1
                if not self._n_users:
                    np.random.set_state(self._users_state)  # noqa: NPY002

    def position(self) -> str | None:
        """Return a hash of the generator's state, which changes with every draw."""
        return hash_of(np.random.get_state())  # noqa: NPY002


GLOBAL_GENERATOR = GlobalGenerator()


def _small_seed(seed: int, purpose: str) -> int:
    return zlib.crc32(f"{seed} {purpose}".encode()) // 2
