"""The ``sso-tune`` command, which is a thin layer on `Tuner`. Read ``commands.py`` first.

- ``commands.py`` defines the commands and their arguments.
- ``results.py`` reads and records the results for ``tell``, and ``sheets.py`` reads them from CSV.
- ``listing.py`` writes the trials for ``ask`` and ``show``.
- ``running.py`` drives ``run``, ``schedule.py`` says when a trial starts, and ``evaluator.py``
  evaluates each trial. ``procedure.py`` keeps the results of one study comparable.
- ``template.py`` builds a trial's command, ``programs.py`` runs the program, and ``families.py``
  stops it with all that it has started.
- ``printed.py`` finds a name in the program's output, and ``readings.py`` reads its value.
- ``messages.py`` writes messages, and formats values as text.
"""
