"""`SSOAutoSearch`: a search that plans its own evaluation, and ends on time.

Read ``search.py`` first, which has the estimator, and then ``staged_search.py``, which has the
course of one ``fit``. That call first times the model on small samples; these fits are the
*probes*. It then runs one or more *stages*. A stage evaluates the *baseline* (the estimator's
settings as given) and races *candidates* against it, all on the same rows. The best candidate is
the *leader*, and the *winner* is either the leader or the baseline. Last, the winner is fitted on
all the rows. Every evaluation before that final fit is stored as a trial of one run.

- ``subject.py`` gathers what is known before any fit: the problem, the training and the splits.
- ``probing.py`` runs the probes, and ``planning.py`` chooses splits and samples from their times.
- ``plan.py`` defines a `Plan`, which fixes the rows and the other conditions of a trial's fits.
- ``evaluation.py`` holds one setting with its fits, and ``trials.py`` stores that as a trial.
- ``stage.py`` reads the winner of a stage from its trials.
- ``focusing.py`` makes the optimiser propose candidates for one stage.
- ``final.py`` fits the winner.
- ``kept_models.py`` and ``ensemble.py`` keep models from the search, as fallbacks or to average.
- ``results.py`` builds the fitted attributes, and ``advice.py`` warns of likely mistakes.
- ``seeding.py`` makes fits repeatable.
- ``ready_spaces/`` has the search spaces for well-known models.
- ``scoring/`` chooses the scorer, and tells one scorer from another.
- ``splitting/`` chooses the rows of each fit.
- ``training/`` decides how each kind of model is trained, and predicts how long that takes.
- ``iterative/`` stops boosters, forests and networks between rounds.
- ``evaluators/`` runs the fits of a stage, and ``fitting/`` runs a single fit.
- ``resuming/`` continues from the trials of an earlier search.
"""
