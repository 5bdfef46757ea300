"""The schedule of a search, which works in generations and may share its study with copies."""

from sso_tune._tuning.run import Run
from sso_tune._tuning.stopping import StopRules
from sso_tune._tuning.store import Caller
from sso_tune._workers.schedule import Schedule


class GenerationSchedule(Schedule):
    """Takes generations until the study has ``n_trials``, whichever copy of the search ran them."""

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
        options = self.run.options  # the paper's rounds vary in size, so none is topped up
        return 0 if options.strategy == "paper" else max(options.population_size - n_adopted, 0)

    def _is_late(self) -> bool:
        return self.timer.out_of_time and self._n_started > 0  # a search must have a result
