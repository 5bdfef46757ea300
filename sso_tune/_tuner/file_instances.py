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
    folder, found = folder or home, []
    for entry in written if isinstance(written, list) else [written]:
        paths = _matches(entry, folder) if isinstance(entry, str) else []
        for path in paths:
            shown = os.path.relpath(path, workplace) if workplace.parts else str(path)
            found.append(Instance.of(shown, os.path.relpath(path, home)))
        if paths:
            continue
        if not isinstance(written, list) or (isinstance(entry, str) and "*" in entry):
            raise ValueError(
                f"instances: {_checks.brief(entry)} matches no file in {folder.absolute()}. Give a "
                "pattern like data/*.cnf, or a list like [1, 2, 3]."
            )
        found.append(Instance.of(entry, entry))
    return in_order(found)


def _matches(pattern: str, folder: Path) -> list[Path]:
    pattern = os.path.expanduser(pattern)
    if pattern and os.path.exists(folder / pattern):
        return [folder / pattern]
    return [folder / path for path in glob.glob(pattern, root_dir=folder, recursive=True)]
