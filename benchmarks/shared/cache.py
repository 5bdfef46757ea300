"""Run benchmark jobs in parallel and keep each result, so that a stopped benchmark resumes."""

from __future__ import annotations

import argparse
import hashlib
import json
from collections.abc import Callable, Sequence
from importlib import metadata
from pathlib import Path
from typing import Any

from joblib import Parallel, delayed
from threadpoolctl import threadpool_limits
from tqdm import tqdm

import sso_tune

CACHE = Path(".benchmark-cache")
Job = tuple[Any, ...]


def parser(description: str | None, *, parallel: bool = True) -> argparse.ArgumentParser:
    """Return a parser with the options that the benchmarks share."""
    result = argparse.ArgumentParser(description=description)
    result.add_argument("--quick", action="store_true", help="a small run, to see that it works")
    if parallel:
        result.add_argument("--jobs", type=int, default=-1, help="processes (default: every core)")
    return result


def source_digest() -> str:
    """Return a digest of the library's source.

    Our runs are cached under this digest, so a run from before an edit is never reported.
    """
    digest = hashlib.sha256()
    for path in sorted(Path(sso_tune.__file__).parent.rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:12]


def peer_version(package: str) -> str:
    return f"{package}-{metadata.version(package)}"


def run_cached(
    function: Callable[..., Any], jobs: Sequence[Job], *, version: str, label: str, n_jobs: int
) -> dict[Job, Any]:
    """Return ``{job: function(*job)}``, computing only what the cache for ``version`` lacks."""
    folder = CACHE / function.__name__ / version
    folder.mkdir(parents=True, exist_ok=True)
    paths = {job: folder / ("_".join(map(str, job)).replace("/", "-") + ".json") for job in jobs}
    missing = [job for job in jobs if not paths[job].exists()]
    if missing:
        done = Parallel(n_jobs=n_jobs, return_as="generator_unordered")(
            delayed(_run_and_keep)(function, job, paths[job]) for job in missing
        )
        for _ in tqdm(done, total=len(missing), desc=label, leave=False):
            pass
    return {job: json.loads(path.read_text()) for job, path in paths.items()}


def _run_and_keep(function: Callable[..., Any], job: Job, path: Path) -> None:
    with threadpool_limits(1):
        result = function(*job)
    draft = path.with_suffix(".part")
    draft.write_text(json.dumps(result))
    draft.replace(path)
