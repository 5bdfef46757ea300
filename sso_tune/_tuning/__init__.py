"""The state of a tuning run: its objective, its trials and the rules for stopping it.

A trial is "pending" (or "open") from when it is handed out for evaluation until it has a result or
is cancelled. An "evaluation loop" is code that asks for trials and evaluates them itself, as
`Tuner.optimize` does. Read ``run.py`` first.

- ``run.py`` has `Run`, through which `Tuner` and the scikit-learn estimators ask and tell.
- ``trial.py`` has the public `Candidate`, and the internal `Record` and `Result`.
- ``trial_index.py`` indexes the records in memory, and ``store.py`` defines how they are stored.
- ``objective.py`` converts values to losses, applies limits and finds the best trials.
- ``asking.py`` hands out trials, and ``synchroniser.py`` feeds the records to the search.
- ``focus.py`` restricts the search to a part of the run.
- ``baseline.py`` finds the settings to beat, and ``confirmations.py`` stores the fresh runs that
  compare the best settings with them.
- ``stopping.py`` has the time limit and patience, and ``progress.py`` has the progress bars.
- ``serialisation.py`` converts records and options to plain data for pickles.
"""
