"""Which parameters mattered, by Optuna's fANOVA."""

import numpy as np
import optuna
from optuna.importance import FanovaImportanceEvaluator, get_param_importances
from scipy.stats import rankdata

from sso_tune._quiet import ignoring_warnings
from sso_tune._ranking import best_and_sample
from sso_tune._storage.study import quiet_optuna
from sso_tune._summary.trials import TrialHistory
from sso_tune._tuning.trial import Record
from sso_tune._types import Array

FEWEST_TRIALS = 10
_MOST_TRIALS, _N_TREES, _DEPTH = 300, 16, 8  # fANOVA's time grows steeply with its leaves


def importances(trials: TrialHistory, index: int) -> dict[str, float]:
    """Each parameter's share in one objective, the largest first. Empty without evidence."""
    records, names = _with_shared_parameters(trials)
    if trials.objective.is_several:
        records = [record for record in records if record.values]
        losses = np.array([trials.objective.losses(r.values or ())[index] for r in records])
    else:
        losses = trials.objective.history(records).scalar_losses(np.arange(len(records)))
    if len(records) < FEWEST_TRIALS or not names or losses.min() == losses.max():
        return {}
    ranks: Array = rankdata(losses)  # or one diverged trial would decide everything
    distributions = {name: trials.distributions[name] for name in names}
    with quiet_optuna(), ignoring_warnings():
        study = optuna.create_study()
        for row in best_and_sample(ranks.argsort(kind="stable"), _MOST_TRIALS):
            params = {name: records[row].params[name] for name in names}
            study.add_trial(
                optuna.create_trial(params=params, distributions=distributions, value=ranks[row])
            )
        evaluator = FanovaImportanceEvaluator(n_trees=_N_TREES, max_depth=_DEPTH, seed=0)
        try:
            return get_param_importances(study, evaluator=evaluator)
        except RuntimeError:  # no tree found a split
            return {}


def _with_shared_parameters(trials: TrialHistory) -> tuple[list[Record], list[str]]:
    """fANOVA needs parameters that all its trials have. If there are none, take the best's."""
    records = trials.searched
    names = [name for name in trials.distributions if all(name in r.params for r in records)]
    if not names and trials.best:
        names = [name for name in trials.distributions if name in trials.best.params]
        records = [record for record in records if record.params.keys() >= set(names)]
    return records, names
