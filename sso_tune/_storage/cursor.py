"""Follow a study's trials without reading the old ones again."""

from __future__ import annotations

import bisect
import copy
import math
from collections.abc import Sequence
from datetime import datetime

from optuna.trial import FrozenTrial, TrialState


class Cursor:
    """Optuna has no cursor, but a trial's number is its place in the list."""

    def __init__(self) -> None:
        self.n_seen = 0
        self._unfinished: dict[int, tuple[TrialState, int]] = {}
        self._landmark: tuple[int, datetime | None] | None = None

    def copy(self) -> Cursor:
        twin = copy.copy(self)
        twin._unfinished = dict(self._unfinished)
        return twin

    def continues(self, trials: Sequence[FrozenTrial]) -> bool:
        """False if the study was deleted and another one took its id."""
        if len(trials) < self.n_seen:
            return False
        if self._landmark is None:
            return True
        number, ended = self._landmark
        return trials[number].datetime_complete == ended

    def read(
        self, trials: Sequence[FrozenTrial]
    ) -> tuple[list[tuple[float, FrozenTrial]], list[FrozenTrial]]:
        """The newly finished trials with their waves, and the unfinished that have changed."""
        watched = [trials[number] for number in self._unfinished] + list(trials[self.n_seen :])
        self.n_seen = len(trials)
        finished, changed = [], []
        for trial in watched:
            if trial.state.is_finished():
                self._unfinished.pop(trial.number, None)
                self._landmark = trial.number, trial.datetime_complete
                finished.append(trial)
            elif self._unfinished.get(trial.number) != (trial.state, len(trial.params)):
                self._unfinished[trial.number] = trial.state, len(trial.params)
                changed.append(trial)
        return _in_waves(finished, watched), changed


def _in_waves(
    finished: list[FrozenTrial], watched: list[FrozenTrial]
) -> list[tuple[float, FrozenTrial]]:
    """Tag each result with the first ask that could see it, or infinity if none has yet.

    A live search learns the results between two asks in the order of their numbers. Waves let
    a restarted one do the same, and so continue exactly as the live one would have.
    """
    if not finished:
        return []
    asks = sorted(
        trial.datetime_start
        for trial in watched
        if trial.datetime_start is not None
        and trial.datetime_start != trial.datetime_complete  # an added trial asked for nothing
    )
    ended = sorted(((t.datetime_complete or datetime.min, t) for t in finished), key=lambda p: p[0])
    waves = ((bisect.bisect_left(asks, moment), trial) for moment, trial in ended)
    return [(wave if wave < len(asks) else math.inf, trial) for wave, trial in waves]
