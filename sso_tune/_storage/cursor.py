"""Follow a study's trials without reading the old ones again."""

from __future__ import annotations

import copy
from collections.abc import Callable, Sequence

from optuna.trial import FrozenTrial, TrialState


class Cursor:
    """Remembers which of a study's trials have been read.

    It relies on each trial's number being the trial's index in the study's list of trials.
    """

    def __init__(self) -> None:
        self.n_seen = 0
        self.unfinished: dict[int, tuple[TrialState, int, object]] = {}

    def copy(self) -> Cursor:
        twin = copy.copy(self)
        twin.unfinished = dict(self.unfinished)
        return twin

    def read(
        self, trials: Sequence[FrozenTrial], watch: Callable[[FrozenTrial], object] | None = None
    ) -> tuple[list[FrozenTrial], list[FrozenTrial]]:
        """Return the newly finished trials, and the unfinished trials that are new or changed.

        A trial counts as changed if there is a change in its state, in its number of parameters, or
        in what the function ``watch`` returns for it.
        """
        watched = [trials[number] for number in self.unfinished] + list(trials[self.n_seen :])
        self.n_seen = len(trials)
        finished, changed = [], []
        for trial in watched:
            if trial.state.is_finished():
                self.unfinished.pop(trial.number, None)
                finished.append(trial)
                continue
            now = trial.state, len(trial.params), watch(trial) if watch else None
            if self.unfinished.get(trial.number) != now:
                self.unfinished[trial.number] = now
                changed.append(trial)
        return finished, changed
