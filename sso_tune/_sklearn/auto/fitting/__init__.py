"""Run one fit of `SSOAutoSearch`, from sending it to a worker to reading its result.

Read ``fitter.py`` first.

- ``fitter.py`` turns a setting into a task for a worker, and the worker's answer into a `Fit`.
- ``runner.py`` carries out the task in the worker, on the data that ``fit_data.py`` holds.
- ``fits.py`` defines `Fit`, the result of one fit.
- ``pools.py`` chooses whether fits run in threads or in processes.
- ``housekeeping.py`` silences boosters and limits their threads.
- ``preprocessing.py`` fits the first steps of a pipeline once for each split, and
  ``prepared_splits.py`` caches the fitted steps.
- ``guard.py`` checks that training a model in rounds gives the same model as an ordinary ``fit``.
"""
