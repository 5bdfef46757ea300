"""Train a model in rounds, so that a time limit can stop it between them."""

from typing import Any, NamedTuple

import numpy as np

from sso_tune._sklearn.auto.evaluation import Evaluation
from sso_tune._sklearn.auto.fitting.fits import Fit
from sso_tune._sklearn.auto.iterative.model import IterativeModel
from sso_tune._sklearn.auto.iterative.stopping import Rounds, Stopping
from sso_tune._sklearn.auto.ready_spaces.recipe import Recipe
from sso_tune._sklearn.auto.training.pace import INSTANT, Pace, margin
from sso_tune._sklearn.auto.training.plain import MOST_FOR_THE_FINAL, SPARE, Training
from sso_tune._space.space import Space
from sso_tune._types import Params

# If there is no time for this many rounds, it is better to train on fewer rows.
_FEWEST_ROUNDS = 30
# A probe trains for this share of the search's time, or for this many rounds if those take longer.
_PROBE_SHARE, PROBE_ROUNDS = 0.015, 8


class Cost(NamedTuple):
    """The predicted rounds and times, in seconds, of training a setting on some rows."""

    n_rounds: float
    setup: float
    each_round: float
    # This is the time spent after the last round, divided by the number of rounds. It grows with
    # the rounds because LightGBM copies its trees at the end.
    closing: float

    def seconds(self, n_rounds: float) -> float:
        return self.setup + n_rounds * (self.each_round + self.closing)


class StoppedTraining(Training):
    """Trains a model that can be stopped between rounds, such as a forest or a network.

    When time is short, the model gets fewer rounds (trees or epochs) rather than fewer rows.
    """

    is_stoppable = True

    def __init__(
        self, estimator: Any, space: Space, recipe: Recipe, n_rows: int, model: IterativeModel
    ) -> None:
        super().__init__(estimator, space, recipe, n_rows)
        self._model, self._rounds = model, model.name(model.family.rounds, space)
        self.learnt_names = {self._rounds}
        self.may_hang = not all(name.startswith(model.prefix) for name in space.parameter_names)
        # The setup before the first round cannot be stopped. So a time that looks constant on small
        # samples is trusted only up to 8 times their size.
        self.pace, self._setup_pace, self._round_pace = (Pace(reach=8) for _ in range(3))
        # This is the share of a fit's time, scoring included, that passes before its last round
        # ends.
        self._stoppable_share = 1.0

    def stopping(self, evaluation: Evaluation, seconds: float) -> Stopping:
        return Stopping(self._model, self._rounds, self._stoppable_share * seconds)

    def as_ordinary(self, reason: str) -> Training:
        """Return the training to use instead if training in rounds cannot be trusted."""
        parts = self.estimator, self.complete_space, self._recipe, self._n_rows, self._model
        return Training(*parts, reason)

    def guarded(self, probe: Evaluation, seconds: float) -> tuple[Params, Stopping]:
        """Return the parameters and the stopping rule for a test of training in rounds.

        The test checks that training in rounds gives the same model as an ordinary ``fit``. The
        search stops the model between rounds only if the test finds no difference.
        """
        return probe.params, Stopping(self._model, self._rounds, seconds)

    def seconds_for(self, n_rounds: int, n_rows: int) -> float:
        """Predict the time to train ``n_rounds`` rounds on ``n_rows`` rows."""
        setup = self.preprocessing_seconds(n_rows) + self._setup_pace.seconds(n_rows)
        return setup + n_rounds * self._round_pace.seconds(n_rows)

    def learn_pace(self, evaluation: Evaluation) -> None:
        """Record the times of the setup and of a round separately.

        The time of a complete fit can then be predicted from a fit that was stopped early.
        """
        n_rows, rounds = evaluation.n_rows, mean_rounds(evaluation)
        self._setup_pace.learn(n_rows, rounds.setup_seconds)
        self._round_pace.learn(n_rows, rounds.seconds_each)
        self._learn_the_preprocessing(evaluation)
        seconds, fit_time = (max(evaluation.mean(n), INSTANT) for n in ("seconds", "fit_time"))
        self._stoppable_share = max((fit_time - rounds.closing_seconds) / seconds, 0.5)
        if rounds.was_cut_short:
            complete = rounds.setup_seconds + self._whole_count(evaluation) * rounds.seconds_each
            seconds *= max(complete / fit_time, 1)
        self.pace.learn(n_rows, seconds)

    def probe_seconds(self, n_rows: int, total: float) -> float:
        if not self.pace:
            return _PROBE_SHARE * total
        training = max(_PROBE_SHARE * total, PROBE_ROUNDS * self._round_pace.seconds(n_rows))
        return 1.2 * self._setup_pace.seconds(n_rows) + training

    def full_seconds(self, evaluation: Evaluation, n_rows: int) -> float:
        cost = self._cost(evaluation, n_rows)
        return cost.seconds(cost.n_rounds)

    def least_seconds(self, evaluation: Evaluation, n_rows: int) -> float:
        cost = self._cost(evaluation, n_rows)
        return cost.seconds(min(cost.n_rounds, _FEWEST_ROUNDS))

    def reserve(self, evaluation: Evaluation, n_rows: int, total: float) -> float:
        """Return the seconds to reserve so that the final fit can run all its rounds.

        A network that is cut short can be far worse than one that is trained in full.
        """
        cost, was_cut_short = self._cost(evaluation, n_rows), mean_rounds(evaluation).was_cut_short
        needed = cost.seconds(self._whole_count(evaluation) if was_cut_short else cost.n_rounds)
        return min(SPARE * margin(n_rows / evaluation.n_rows) * needed, MOST_FOR_THE_FINAL * total)

    def final(
        self, evaluation: Evaluation, n_rows: int, seconds: float, timing_fit: Fit | None = None
    ) -> tuple[Params, Stopping]:
        params, ready = dict(evaluation.params), self._recipe.space.get(self._rounds)
        if ready and self._rounds in params and self._model.family.gains_by_every_round:
            params[self._rounds] = ready.high
        return params, self._by_the_clock(self._cost(evaluation, n_rows), seconds)

    def learnt_params(self, evaluation: Evaluation) -> Params:
        if not any(fit.rounds and fit.rounds.was_cut_short for fit in evaluation.fits.values()):
            return evaluation.params
        return evaluation.params | {self._rounds: round(mean_rounds(evaluation).n_kept)}

    def final_params(self, params: Params, fit: Fit) -> Params:
        rounds = fit.rounds
        return params | ({self._rounds: rounds.n_kept} if rounds and rounds.was_cut_short else {})

    def _by_the_clock(self, cost: Cost, seconds: float) -> Stopping:
        share_before_closing = cost.each_round / (cost.each_round + cost.closing)
        return Stopping(self._model, self._rounds, share_before_closing * seconds)

    def _whole_count(self, evaluation: Evaluation) -> float:
        """Return how many rounds a fit would have run without a time limit."""
        return (self.estimator.get_params() | evaluation.params)[self._rounds]

    def _cost(self, evaluation: Evaluation, n_rows: int) -> Cost:
        rounds, sizes = mean_rounds(evaluation), (evaluation.n_rows, n_rows)
        setup = rounds.setup_seconds * self._setup_pace.growth(*sizes)
        return Cost(
            rounds.n_kept,
            setup + self._preprocessing_on(evaluation, n_rows),
            max(rounds.seconds_each * self._round_pace.growth(*sizes), INSTANT),
            rounds.closing_seconds / rounds.n_kept,
        )


def mean_rounds(evaluation: Evaluation) -> Rounds:
    trainings = [fit.rounds for fit in evaluation.fits.values() if fit.rounds]
    return Rounds(*np.mean(np.array(trainings, dtype=float), axis=0).tolist())
