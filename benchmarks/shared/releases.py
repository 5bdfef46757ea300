"""Run benchmark jobs on another checkout of the library, such as its last release."""

from __future__ import annotations

import importlib
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import benchmarks
import sso_tune
from benchmarks.shared import cache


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
    library = (checkout / "sso_tune").resolve()
    # The new process needs that checkout's library and this checkout's benchmarks. Either checkout
    # may hold both packages, so its path gets a folder with a link to each. PYTHONSAFEPATH keeps
    # the current directory, which would come first, off that path.
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "sso_tune").symlink_to(library)
        Path(folder, "benchmarks").symlink_to(Path(benchmarks.__file__).resolve().parent)
        answer = subprocess.check_output(
            [sys.executable, "-m", __name__, library],
            input=json.dumps(request),
            env=os.environ | {"PYTHONPATH": folder, "PYTHONSAFEPATH": "1"},
            text=True,
        )
    return dict(zip(jobs, json.loads(answer.splitlines()[-1]), strict=True))


def _answer_request(library: Path) -> None:
    imported = Path(sso_tune.__file__).parent.resolve()
    if imported != library:
        raise SystemExit(f"Expected to import sso_tune from {library}, but got {imported}.")
    module, name, listed, label, n_jobs = json.load(sys.stdin)
    function, jobs = getattr(importlib.import_module(module), name), list(map(tuple, listed))
    results = run_on(None, function, jobs, label=label, n_jobs=n_jobs)
    print(json.dumps([results[job] for job in jobs]))


if __name__ == "__main__":
    _answer_request(Path(sys.argv[1]))
