"""Stop models that train in rounds: boosters, forests and networks.

A round is a boosting iteration, a tree of a forest, or an epoch of a network. Read ``family.py``
first.

- ``family.py`` defines a `Family`, which holds what the search must know about a kind of model.
- ``lightgbm_family.py``, ``xgboost_family.py``, ``catboost_family.py``, ``sklearn_boosting.py`` and
  ``forests_and_networks.py`` define the families.
- ``model.py`` finds the family of an estimator, and trains the estimator through it.
- ``stopping.py`` has the limits of a fit, and decides after each round whether to stop.
- ``eval_rows.py`` prepares the validation rows for early stopping.
- ``custom_loss.py`` tracks the validation loss of an objective that the user has written.
"""
