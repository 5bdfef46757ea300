"""The ``sso-tune`` command, which drives a run as `Tuner` does. Read ``commands.py`` first.

- ``commands.py`` defines the commands and their arguments.
- ``results.py`` reads and records the results for ``tell``. ``sheets.py`` reads them from CSV, and
  ``as_done.py`` records a sheet whose settings were changed.
- ``listing.py`` writes the trials for ``ask`` and ``show``, and ``page.py`` writes the HTML page.
- ``running.py`` drives ``run`` with ``evaluator.py``, and ``streaks.py`` notices outages.
  ``confirming.py`` drives ``confirm``. Both use ``plans.py``, ``setting_up.py`` and
  ``measurer.py``.
- ``program_keys.py`` reads what the run file says of the program, and ``procedure.py`` keeps the
  results of one study comparable.
- ``execution.py`` runs the program once. ``template.py`` builds its command, ``configs.py`` writes
  its config file, and ``programs.py`` supervises its process.
- ``outputs.py`` turns the program's output into a result. ``printed.py`` finds a name or a pattern
  in it, ``readings.py`` reads the value, and ``extremes.py`` keeps the best one.
- ``messages.py`` writes messages, and formats values as text.
"""
