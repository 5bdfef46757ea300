"""Run benchmark jobs on another checkout of the library, such as its last release."""

from __future__ import annotations

import importlib
import json
import os
import subprocess
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import cache


def run_on(
    checkout: Path | None,
    function: Callable[..., Any],
    jobs: Sequence[cache.Job],
    *,
    label: str,
    n_jobs: int,
) -> dict[cache.Job, Any]:
    """Return ``{job: function(*job)}``, with the library in ``checkout`` or the installed one."""
    if checkout is None:
        version = cache.source_digest()
        return cache.run_cached(function, jobs, version=version, label=label, n_jobs=n_jobs)
    if not (checkout / "sso_tune").is_dir():
        raise SystemExit(f"{checkout} has no folder sso_tune. Give the top of a checkout.")
    request = [function.__module__, function.__name__, jobs, label, n_jobs]
    answer = subprocess.check_output(
        [sys.executable, __file__],
        input=json.dumps(request),
        env=os.environ | {"PYTHONPATH": str(checkout.resolve())},
        text=True,
    )
    return dict(zip(jobs, json.loads(answer.splitlines()[-1]), strict=True))


def _answer_request() -> None:
    module, name, listed, label, n_jobs = json.load(sys.stdin)
    function, jobs = getattr(importlib.import_module(module), name), list(map(tuple, listed))
    results = run_on(None, function, jobs, label=label, n_jobs=n_jobs)
    print(json.dumps([results[job] for job in jobs]))


if __name__ == "__main__":
    _answer_request()
