"""The ``sso-tune`` command, which drives a run as `Tuner` does. Read ``commands.py`` first.

- ``commands.py`` defines the commands and their arguments.
- ``results.py`` reads and records the results for ``tell``, and ``sheets.py`` reads them from CSV.
- ``listing.py`` writes the trials for ``ask`` and ``show``.
- ``running.py`` drives ``run``, ``evaluator.py`` evaluates each trial, and ``execution.py`` runs
  the program once. ``streaks.py`` notices outages, and ``procedure.py`` keeps results comparable.
- ``confirming.py`` drives ``confirm``, and ``setting_up.py`` has what it shares with ``run``.
- ``template.py`` builds a trial's command, and ``programs.py`` supervises its process.
- ``printed.py`` finds a name in the program's output, and ``readings.py`` reads its value.
- ``messages.py`` writes messages, and formats values as text.
"""
