"""Stop scikit-learn's forests and networks at a time limit, although they have no callbacks."""

from collections.abc import Callable
from numbers import Integral
from typing import Any

from joblib import effective_n_jobs

from sso_tune._sklearn.auto.iterative.family import EvalSet, Family, is_given, is_one_of
from sso_tune._sklearn.auto.iterative.stopping import Stopper
from sso_tune._sklearn.shared import private
from sso_tune._types import Params

# A batch adds up to this many times the trees that the forest already has. Batches are large
# because each one validates the data again.
_GROWTH = 3


def _grow_forest(
    model: Any, fit: Callable[..., Any], params: Params, stopper: Stopper, valid: EvalSet | None
) -> None:
    """Grow a forest in batches of trees, until it is complete or the stopper ends it.

    If the forest has a seed, it gets the same trees as from a single call of ``fit``.
    """
    if not isinstance(model.n_estimators, Integral) or int(model.n_estimators) < 1:
        # Let scikit-learn raise its error about the invalid value.
        fit(**params)
    wanted, warm_start, n_grown = model.n_estimators, model.warm_start, 0
    try:
        model.warm_start = True
        while n_grown < wanted:
            batch = int(min(_GROWTH * n_grown, stopper.rounds_left() / 2))
            batch = min(max(batch, effective_n_jobs(model.n_jobs)), wanted - n_grown)
            model.n_estimators = n_grown = n_grown + batch
            fit(**params)
            if stopper.should_stop(n_rounds=batch):
                return
    finally:
        model.warm_start = warm_start


def _train_network(
    model: Any, fit: Callable[..., Any], params: Params, stopper: Stopper, valid: EvalSet | None
) -> None:
    with private.deciding_the_last_epoch(model, stopper.should_stop):
        fit(**params)


def _has_the_usual_fit(model: Any) -> bool:
    return str(model.fit.__module__).startswith("sklearn.")


FOREST = Family(
    _grow_forest,
    accepts=_has_the_usual_fit,
    rounds=("n_estimators",),
    obstacles={
        # Each batch would compute the out-of-bag score again.
        "oob_score": bool,
        # With these class weights, each batch would warn about the warm start.
        "class_weight": is_one_of("balanced", "balanced_subsample"),
        # With categorical features, scikit-learn refuses a second batch.
        "categorical_features": is_given,
    },
    gains_by_every_round=True,
)
NETWORK = Family(
    _train_network,
    accepts=lambda model: _has_the_usual_fit(model) and private.ends_epochs_as_known(model),
    rounds=("max_iter",),
    obstacles={"solver": is_one_of("lbfgs"), "learning_rate": is_one_of("adaptive")},
)
