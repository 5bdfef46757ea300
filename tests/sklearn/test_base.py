"""The hooks that a second estimator overrides."""

import math

from sso_tune import SSOSearchCV
from sso_tune._sklearn.evaluator import FoldEvaluator
from tests.sklearn.models import X, Y, search


class FirstFoldEvaluator(FoldEvaluator):
    def tell(self, record, folds, estimate):
        super().tell(record, dict.fromkeys(folds, folds[0]), estimate)


class Custom(SSOSearchCV):
    def _evaluator_class(self, plan, validation):
        return FirstFoldEvaluator

    def _final_model(self, task, data, fit_params):
        return ["wrapped", super()._final_model(task, data, fit_params)]


def test_a_subclass_chooses_the_evaluation_and_the_final_model():
    plain = search(n_iter=4, scoring=lambda model, X, y: model.x + math.fsum(X.ravel()))
    custom = Custom(**plain.get_params(deep=False)).fit(X, Y)
    assert custom.cv_results_["std_test_score"].max() < 1e-9
    assert plain.fit(X, Y).cv_results_["std_test_score"].min() > 0.1
    assert custom.best_estimator_[0] == "wrapped"
    assert custom.best_estimator_[1].x == custom.best_params_["x"]
