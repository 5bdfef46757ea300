"""The ``sso-tune`` command, which is a thin layer on `Tuner`. Read ``commands.py`` first.

- ``commands.py`` defines the commands and their arguments.
- ``results.py`` reads and records the results for ``tell``, and ``sheets.py`` reads them from CSV.
- ``listing.py`` writes the trials for ``ask`` and ``show``.
- ``running.py`` drives ``run``, and ``evaluator.py`` evaluates each of its trials.
- ``template.py`` builds a trial's command, ``programs.py`` starts and stops the program, and
  ``printed.py`` finds the result in the program's output.
- ``messages.py`` writes messages, and formats values as text.
"""
