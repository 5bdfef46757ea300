"""joblib workers that hand over each result as soon as it exists."""

from __future__ import annotations

from typing import Any

from joblib import Parallel


def streaming(kind: type[Parallel], **options: Any) -> Parallel:
    try:
        return kind(return_as="generator_unordered", **options)
    except ValueError:  # the "multiprocessing" backend and some third-party ones return only lists
        return kind(**options)
