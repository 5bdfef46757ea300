"""Decide how many candidates to start, allowing for other processes that share the study."""

from sso_tune._tuning.run import Run
from sso_tune._tuning.stopping import StopRules
from sso_tune._tuning.store import Caller
from sso_tune._workers.schedule import Schedule


class GenerationSchedule(Schedule):
    """Starts generations until the study has ``n_trials`` finished trials.

    Trials count towards that total whichever copy of the search ran them.
    """

    def __init__(self, run: Run, rules: StopRules, n_trials: float, *, asynchronous: bool) -> None:
        super().__init__(run, rules, n_trials, asynchronous=asynchronous)
        self._caller = Caller(is_loop=True, owns_study=True, total=n_trials)

    def waits_for_others(self) -> bool:
        is_due = not self._is_over() and self.run.n_finished() < self.n_trials
        return is_due and self.run.store.has_owned_asks()

    def _room(self, n_workers: int, n_under_way: int) -> float:
        left = self.n_trials - self.run.n_finished() - n_under_way
        return min(1, left) if self.asynchronous else left

    def _n_to_ask(self, room: float, n_adopted: int) -> int | None:
        if self.asynchronous:
            return super()._n_to_ask(room, n_adopted)
        if not n_adopted:
            return None
        # With the paper's strategy, generations vary in size, so a resumed one is not topped up.
        options = self.run.options
        return 0 if options.strategy == "paper" else max(options.population_size - n_adopted, 0)

    def _is_late(self) -> bool:
        # The first candidate starts even after the timeout, because a search needs a result.
        return self.timer.out_of_time and self._n_started > 0
