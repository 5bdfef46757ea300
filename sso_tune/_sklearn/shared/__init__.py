"""The code that `SSOSearchCV` and `SSOAutoSearch` are both built on.

Read ``base.py`` first: it has the base class, whose ``fit`` lists the steps of a search.

- ``problem.py`` holds the inputs of one call to ``fit``.
- ``names.py`` checks the parameter names of a search space against the estimator.
- ``racing/`` runs the folds of each candidate, and stops candidates that fall behind.
- ``scores.py`` stores and reads fold results, and ``cv_results.py`` turns them into a table.
- ``reporting.py`` shows progress, and ``metric_name.py`` names the metric for plots and summaries.
- ``study.py`` opens a stored study, and ``data_digests.py`` describes the data that it belongs to.
- ``cloning.py``, ``lineage.py`` and ``measuring.py`` copy, inspect and hash estimators.
- ``configuration.py`` passes scikit-learn's configuration and the warning filters to workers.
- ``shipping.py`` keeps passwords out of a fitted search's pickle.
- ``private.py`` wraps the private API of scikit-learn.
"""
