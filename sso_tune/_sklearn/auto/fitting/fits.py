"""Define the result of one fit, and convert it to and from the fold that a trial stores."""

import math
from dataclasses import dataclass, field
from typing import Any, Self

from sso_tune._evaluate.workers.pool import Raised
from sso_tune._sklearn.auto.iterative.stopping import Rounds
from sso_tune._sklearn.shared.scores import Fold
from sso_tune._types import Params

# Under this key, a stored fold holds everything that a fold of `SSOSearchCV` does not have.
TRAINING = "training"


@dataclass
class Fit:
    """The result of one fit. A study stores only the fields that are declared before ``model``."""

    n_rows: int
    fit_time: float = 0.0
    score_time: float = 0.0
    # This is the time taken by the pipeline steps that are fitted once for each split.
    preprocessing_time: float = 0.0
    score: float = math.nan
    # If the fit has no usable score, this says why.
    reason: str | None = None
    # This is true if the model was fitted, even if the scoring then failed.
    was_fitted: bool = False
    was_too_slow: bool = False
    rounds: Rounds | None = None
    # These are the defaults that the library derived from the requested number of rounds.
    chosen_by_the_rounds: Params = field(default_factory=dict)
    block_scores: list[float] = field(default_factory=list)
    # This is what the user's scorer gave to made-up predictions, by which it can be recognised.
    made_up_score: float | None = None
    # The worker sends the model back only if the search may need it.
    model: Any = None
    n_bytes: int = 0
    # If a booster was scored at its usual rounds too, this says whether those did better.
    were_usual_rounds_better: bool | None = None
    failure: Raised | None = None
    warned: list[tuple[str, type[Warning]]] = field(default_factory=list)

    @property
    def seconds(self) -> float:
        return self.fit_time + self.score_time

    @property
    def has_score(self) -> bool:
        return math.isfinite(self.score)

    def as_fold(self) -> Fold:
        return {
            "fit_error": self.reason,
            "test_scores": None if self.reason else self.score,
            "fit_time": self.fit_time,
            "score_time": self.score_time,
            TRAINING: {
                "n_rows": self.n_rows,
                "preprocessing_time": self.preprocessing_time,
                "was_fitted": self.was_fitted,
                "was_too_slow": self.was_too_slow,
                "rounds": self.rounds.stored() if self.rounds else None,
                "chosen_by_the_rounds": self.chosen_by_the_rounds,
                "block_scores": self.block_scores,
                "made_up_score": self.made_up_score,
            },
        }

    @classmethod
    def from_fold(cls, fold: Fold) -> Self:
        training = fold[TRAINING]
        return cls(
            n_rows=training["n_rows"],
            fit_time=fold["fit_time"],
            score_time=fold["score_time"],
            preprocessing_time=training["preprocessing_time"],
            score=math.nan if fold["test_scores"] is None else fold["test_scores"],
            reason=fold["fit_error"],
            was_fitted=training["was_fitted"],
            was_too_slow=training["was_too_slow"],
            rounds=Rounds(*training["rounds"]) if training["rounds"] else None,
            chosen_by_the_rounds=training["chosen_by_the_rounds"],
            # A study stores NaN as text, so the scores are converted back to floats.
            block_scores=list(map(float, training["block_scores"])),
            made_up_score=training.get("made_up_score"),
        )
