"""Read any run, and model its results, for `summary`, `recommend` and the plots.

Read ``trials.py`` first.

- ``trials.py`` has `TrialHistory`, which everything here works on. ``reading.py`` builds it from a
  tuner, a study or a fitted search, and ``searches.py`` adds what only a fitted search knows.
- ``model.py`` fits the Gaussian process. From it, ``importance.py`` finds which parameters
  mattered, ``effects.py`` finds how, and ``edges.py`` finds ranges that seem too narrow.
  ``ranges.py`` suggests wider ones.
- ``recommendation.py`` chooses the settings to recommend, from the estimates of ``noise.py``.
  That asks ``means.py`` for the means.
- ``gap.py`` judges the best trial's gain by the noise of the folds.
- ``confirmation.py`` judges the fresh runs of `Tuner.confirm`.
- ``summary/`` puts all this into words.
"""
