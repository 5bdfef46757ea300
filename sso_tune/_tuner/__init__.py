"""`Tuner`, the front end with ask, tell and optimize over named parameters.

Read ``tuner.py`` first.

- ``tuner.py`` has the public class, which checks arguments and passes them to a `Run`.
- ``opening.py`` opens that run, for the command too, and ``study.py`` opens its storage.
- ``telling.py`` reads the candidates and costs that users pass to ``tell``.
- ``metrics.py`` reads the objectives, the limits and the results.
- ``optimizing.py`` sets up `Tuner.optimize` and `Tuner.confirm`, whose settings ``baseline.py``
  chooses. ``evaluator.py`` stores each trial, ``measurer.py`` calls the objective, and
  ``training.py`` runs an objective that yields a value at each step.
- ``run_file.py`` reads the YAML file that describes a run, ``yaml_files.py`` parses it, and
  ``file_instances.py`` finds its instances.
- ``frame.py`` builds the pandas frame, and ``serialisation.py`` the data for pickles.
"""
