"""The hooks that a second estimator overrides."""

import contextlib

from sso_tune import SSOSearchCV
from tests.sklearn.models import X, Y, search


class Custom(SSOSearchCV):
    @contextlib.contextmanager
    def _evaluate(self, problem, root):
        with super()._evaluate(problem, root) as run:
            yield {"n_results": run.n_finished()}

    def _final_model(self, problem, task, run):
        return [run, super()._final_model(problem, task, run)]


def test_a_subclass_passes_its_evaluation_on_to_its_final_model():
    custom = Custom(**search(n_iter=4).get_params(deep=False)).fit(X, Y)
    assert custom.best_estimator_[0] == {"n_results": 4}
    assert custom.best_estimator_[1].x == custom.best_params_["x"]
