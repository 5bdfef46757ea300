"""Check on a small sample that training in rounds gives the same model as an ordinary ``fit``.

Training in rounds relies on each library's callbacks and on the loss that the library reports. The
check is needed because libraries change, and because users have settings that we have not tested.
"""

from typing import Any

import numpy as np

from sso_tune._quiet import thread_is_quiet
from sso_tune._sklearn.auto.fitting.fit_data import FitData
from sso_tune._sklearn.auto.fitting.housekeeping import with_housekeeping
from sso_tune._sklearn.auto.fitting.runner import FitRequest
from sso_tune._sklearn.auto.seeding import GLOBAL_GENERATOR
from sso_tune._sklearn.shared.cloning import unfitted_copy
from sso_tune._types import Array

N_ROUNDS = 8


def find_disagreement(X: Any, y: Any, *, request: FitRequest) -> str | None:
    """Describe how training in rounds differs from an ordinary ``fit``, or return ``None``.

    The predictions of the two models are compared. A booster is also given its training rows as its
    validation set, so the loss that it reports should fall. A rising loss shows that the library
    treats validation rows differently, for example by ignoring their offsets.
    """
    data, model = FitData(X, y, request.fit_params, request.queries), request.model
    seeds = (name for name in model.get_params() if name.rpartition("__")[2] == "random_state")
    model.set_params(**dict.fromkeys(seeds, 0))
    with (
        thread_is_quiet(),
        with_housekeeping(model, request.threads),
        GLOBAL_GENERATOR.seeded(request.global_seed),
    ):
        return _compare(data, model, request)


def _compare(data: FitData, model: Any, request: FitRequest) -> str | None:
    assert request.stopping is not None
    iterative, rows, plain = request.stopping.model, request.train, unfitted_copy(model)
    stopping, count = request.stopping._replace(most_rounds=N_ROUNDS), N_ROUNDS
    ours: Array | Exception
    try:
        stopper = data.fit_in_rounds(model, rows, stopping, rows if iterative.is_booster else None)
        count = stopper.rounds().n_kept
        # Drop the last round, so that the code that removes rounds from a booster is checked too.
        if iterative.is_booster and count > 1:
            model = iterative.first_rounds(model, count := count - 1)
        plain.set_params(**iterative.chosen_by_the_rounds(model))
        ours = _predictions(data, model, rows)
    except Exception as error:
        ours = error
    plain.set_params(**{stopping.rounds_name: count})
    theirs = _plain_predictions(data, plain, rows)
    if isinstance(ours, Exception):
        is_ours_alone = not isinstance(theirs, Exception)
        return f"training it in rounds raised {type(ours).__name__}" if is_ours_alone else None
    if isinstance(theirs, Exception):
        return f"a plain fit raised {type(theirs).__name__}"
    losses = stopper.losses
    if losses and losses[-1] > losses[0] + 1e-6 * abs(losses[0]):
        return "the loss that it reports rose on its own training rows"
    # Even two ordinary fits may differ, as on a GPU. So different predictions count only if a
    # second ordinary fit agrees with the first.
    if not _agree(ours, theirs) and _agree(theirs, _plain_predictions(data, plain, rows)):
        return "training it in rounds gave other predictions than a plain fit"
    return None


def _plain_predictions(data: FitData, unfitted: Any, rows: Any) -> Array | Exception:
    try:
        data.fit(model := unfitted_copy(unfitted), rows)
        return _predictions(data, model, rows)
    except Exception as error:
        return error


def _predictions(data: FitData, model: Any, rows: Any) -> Array:
    predict = getattr(model, "predict_proba", None) or model.predict
    found = data.call(lambda _, X, *y: predict(X), model, rows, rows, {})
    # With several targets, a forest returns a list that has the probabilities for each target.
    return np.hstack(found) if isinstance(found, list) else np.asarray(found)


def _agree(first: Array, second: Array | Exception) -> bool:
    if isinstance(second, Exception) or first.shape != second.shape:
        return False
    tolerance = 1e-3 * np.nanstd(second) + 1e-6 * np.nanmax(np.abs(second))
    return bool(np.allclose(first, second, rtol=0, atol=tolerance, equal_nan=True))
