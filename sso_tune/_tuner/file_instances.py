"""Find the instances that a run file or a command line names."""

import glob
import os
from pathlib import Path
from typing import Any

from sso_tune import _checks
from sso_tune._evaluate.instances import Instance, in_order


def find_instances(
    written: Any, file: str, *, folder: Path | None = None, workplace: Path = Path()
) -> list[Instance]:
    """Expand a pattern or a list of patterns and other values. ``None`` gives no instances.

    Patterns are relative to ``folder``, which by default is that of the run's ``file``. A path is
    always identified by its way from that file, so that a run can be moved or started elsewhere.
    The paths that are returned lead from the folder ``workplace``.
    """
    if written is None:
        return []
    home = Path(file).expanduser().parent
    folder, entries = folder or home, written if isinstance(written, list) else [written]
    matches = [_matches(entry, folder) if isinstance(entry, str) else [] for entry in entries]
    # Among files, a name that matches none is a slip.
    are_files = any(matches) or not isinstance(written, list)
    for entry, paths in zip(entries, matches, strict=True):
        if not paths and (are_files or "*" in str(entry)):
            raise ValueError(
                f"instances: {_checks.brief(entry)} matches no file in {folder.absolute()}. Give a "
                "pattern like data/*.cnf, or a list like [1, 2, 3]."
            )
    if not are_files:
        return in_order([Instance.of(entry, entry) for entry in entries])
    shown = {
        os.path.relpath(path, home): _way_to(path, workplace) if workplace.parts else path
        for paths in matches
        for path in paths
    }
    return in_order([Instance.of(str(path), known_as) for known_as, path in shown.items()])


def _way_to(path: Path, workplace: Path) -> str:
    # The way up from a linked folder leads to the parent of its target.
    return os.path.relpath(path.parent.resolve() / path.name, workplace.resolve())


def _matches(pattern: str, folder: Path) -> list[Path]:
    pattern = os.path.expanduser(pattern)
    if pattern and os.path.exists(folder / pattern):
        return [folder / pattern]
    return [folder / path for path in glob.glob(pattern, root_dir=folder, recursive=True)]
