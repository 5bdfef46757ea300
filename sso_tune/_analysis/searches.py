"""Read what only a fitted search knows: which trial it chose, and whether its scores repeat."""

import itertools
from collections.abc import Iterable, Mapping
from typing import Any

from sso_tune._analysis.trials import TrialHistory
from sso_tune._types import Params

# The models of these libraries are random only through ``random_state``. The boosters have a fixed
# seed even if that is ``None``.
_SKLEARN, _BOOSTERS = "sklearn", ("lightgbm", "xgboost", "catboost")
# These classes of scikit-learn take a ``random_state``, but use it only if the named setting has
# one of the given values.
_SAMPLING_SOLVER = ("solver", ("sag", "saga", "liblinear"))
_RANDOM_ONLY_WITH = {
    "SVC": ("probability", (True,)),
    "NuSVC": ("probability", (True,)),
    "LogisticRegression": _SAMPLING_SOLVER,
    "Ridge": _SAMPLING_SOLVER,
    "RidgeClassifier": _SAMPLING_SOLVER,
    "Lasso": ("selection", ("random",)),
    "ElasticNet": ("selection", ("random",)),
}


def is_search(run: Any) -> bool:
    """Return whether ``run`` is a fitted search, either ours or one of scikit-learn's."""
    has_space = any(hasattr(run, name) for name in ("_trials", "param_distributions", "param_grid"))
    return has_space and not hasattr(run, "study_") and hasattr(run, "cv_results_")


def complete_table(search: Any) -> dict[str, Any]:
    """Return the table of results that has a row for every trial.

    From scikit-learn 1.10, the ``cv_results_`` of a halving search lacks some of the rows.
    """
    return getattr(search, "all_cv_results_", search.cv_results_)


def follow_search(trials: TrialHistory, search: Any) -> None:
    """Record in ``trials`` how a fitted search scored its trials, and which it chose as its best.

    Also leave out the parameters whose values were learnt in training rather than searched. In
    successive halving, mark the trials of other rounds, whose scores are not comparable with the
    chosen trial's score.
    """
    table = complete_table(search)
    scored = itertools.compress(table["params"], (record.values for record in trials.finished))
    trials.is_seeded, trials.test_share = _is_seeded(search, scored), _test_share(search)
    trials.learnt_names = getattr(search, "_trials", {}).get("learnt_names", ())
    trials.unlabelled = {r.id: p for r, p in zip(trials.finished, table["params"], strict=True)}
    if not hasattr(search, "best_index_"):
        return
    # best_index_ counts the rows of cv_results_, which are the last rows of the complete table.
    best = search.best_index_ + len(table["params"]) - len(search.cv_results_["params"])
    if not trials.finished[best].values:
        return
    trials.chosen, trials.chosen_params = trials.finished[best], search.best_params_
    if "iter" in table:
        is_other = table["iter"] != table["iter"][best]
        trials.other_samples = {r.id for r in itertools.compress(trials.finished, is_other)}


def _test_share(search: Any) -> float:
    """Return the share of the rows in each test set of a splitter that reuses rows, or else 0."""
    if hasattr(search.cv, "n_repeats"):
        return float(search.cv.n_repeats / search.n_splits_)
    if not hasattr(search.cv, "train_size"):
        return 0.0
    size, rest = search.cv.test_size, search.cv.train_size
    # A size may also be a number of rows. The number of all rows is unknown, so a usual share
    # stands in for it.
    return size if isinstance(size, float) else 1 - rest if isinstance(rest, float) else 0.2


def _is_seeded(search: Any, candidates: Iterable[Params]) -> bool:
    """Return whether the folds, the scorer and each candidate's model are known to repeat.

    Results alone often cannot show this, because a cross-validated score jumps between near
    settings just as noise does.
    """
    # This import is deferred because it loads scikit-learn.
    from sklearn.base import clone

    # A halving search draws samples of the rows, and `SSOAutoSearch` draws its folds.
    draws_rows = hasattr(search, "n_resources_") or hasattr(search, "evaluation_")
    if draws_rows and search.random_state is None:
        return False
    if not (_are_folds_fixed(search.cv) and _is_plain_scorer(search.scoring)):
        return False
    # Without a deadline, a seeded `SSOAutoSearch` seeds its models too.
    if draws_rows and getattr(search, "seconds", 0) is None:
        return True
    models = (clone(search.estimator).set_params(**clone(p, safe=False)) for p in candidates)
    parts = (part for model in models for part in (model, *model.get_params().values()))
    try:
        return all(map(_does_part_repeat, parts))
    except ValueError:  # The estimator was replaced after the fit, and takes other parameters.
        return False


def _are_folds_fixed(cv: Any) -> bool:
    is_shuffled = hasattr(cv, "random_state") and getattr(cv, "shuffle", True)
    # A generator, unlike a number, moves on with every split.
    return not is_shuffled or hasattr(cv.random_state, "__index__")


def _is_plain_scorer(scoring: Any) -> bool:
    """Return whether the scorer is scikit-learn's. A user's function may time or sample."""
    if isinstance(scoring, Mapping):
        return all(map(_is_plain_scorer, scoring.values()))
    return not callable(scoring) or _library_of(scoring) == _SKLEARN


def _does_part_repeat(part: Any) -> bool:
    """Return whether a model, or the value of one of its settings, is free of unseeded draws."""
    if isinstance(part, type) or not hasattr(part, "get_params"):
        return not hasattr(part, "get_n_splits") or _are_folds_fixed(part)
    params, library = part.get_params(deep=False), _library_of(part)
    if params.get("random_state") is not None or library in _BOOSTERS:
        return True
    if library != _SKLEARN:
        return False
    if condition := _RANDOM_ONLY_WITH.get(type(part).__name__):
        name, values = condition
        return params.get(name) not in values
    return "random_state" not in params


def _library_of(thing: Any) -> str:
    return type(thing).__module__.partition(".")[0]
