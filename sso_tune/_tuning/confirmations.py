"""Store the fresh runs by which two settings are compared, apart from the search's trials."""

import dataclasses
import secrets
import time
from collections import defaultdict
from typing import Any

from sso_tune._jsonable import jsonable
from sso_tune._tuning.store import Store

_PREFIX = "sso_tune:confirmation:"
# A note is rewritten for each run, so it holds at most this many.
_RUNS_IN_A_NOTE = 50


@dataclasses.dataclass(kw_only=True)
class PairedRuns:
    """One confirmation. Run 2i is of the recommended settings, and run 2i + 1 of the baseline.

    The field names are keys in the storage.
    """

    # This is a hash of all that decides the runs. Only the same confirmation resumes a broken one.
    key: str
    # The recommended settings are those of the trial with this id.
    trial: int
    # The values of the baseline's settings are given as text.
    baseline: dict[str, str]
    # If this is true, the recommended settings are the baseline, and each pair is one run.
    is_same: bool
    n_pairs: int
    n_instances: int
    # This many of those instances were also used in the search.
    n_tuned_on: int
    began: float = dataclasses.field(default_factory=time.time)
    token: str = dataclasses.field(default_factory=lambda: secrets.token_hex(6))
    # Each run has the objective's value and then those of the limited metrics, or is ``None`` if
    # it has failed.
    runs: dict[int, list[float] | None] = dataclasses.field(default_factory=dict)

    @property
    def due(self) -> list[int]:
        """The runs still to do. The pairs take turns in which side goes first."""
        order = (2 * pair + (pair + turn) % 2 for pair in range(self.n_pairs) for turn in (0, 1))
        return [run for run in order if run not in self.runs and not (self.is_same and run % 2)]

    def keep(self, store: Store, run: int, values: list[float] | None, writer: str) -> None:
        """Store a run. Each ``writer`` has notes of its own, so that none erases another's runs."""
        self.runs[run], group = values, run // _RUNS_IN_A_NOTE
        runs = {str(n): one for n, one in self.runs.items() if n // _RUNS_IN_A_NOTE == group}
        content = {"confirmation": vars(self) | {"runs": jsonable(runs)}}
        store.write_note(f"{_PREFIX}{self.token}:{group}:{writer}", content)


def confirmations_in(store: Store) -> list[PairedRuns]:
    """Return a run's confirmations, oldest first."""
    fields: dict[str, Any] = {}
    runs: defaultdict[str, dict[int, Any]] = defaultdict(dict)
    for note in (note["confirmation"] for note in store.notes(_PREFIX).values()):
        fields[note["token"]] = note
        for run, values in note["runs"].items():
            runs[note["token"]][int(run)] = values and list(map(float, values))
    found = [PairedRuns(**note | {"runs": runs[token]}) for token, note in fields.items()]
    return sorted(found, key=lambda confirmation: confirmation.began)
