"""`SSOSearchCV`, which cross-validates its candidates as scikit-learn's own searches do.

- ``search.py`` has the estimator. Read it first.
- ``evaluator.py`` evaluates candidates, with the fold tasks that ``validation.py`` builds.
- ``steering.py`` chooses the metric that the search optimises.
- ``dead_folds.py`` handles folds that always fail, and ``missing_scores.py`` handles searches in
  which no candidate gets a score.
- ``reporting.py`` sets up the progress reports.
- ``resuming/`` opens a stored study and checks that its scores are still valid.
"""
