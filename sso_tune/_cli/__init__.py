"""The ``sso-tune`` command, which is a thin layer on `Tuner`. Begin with ``commands.py``.

``ask``, ``tell`` and ``show`` use ``results.py``, ``sheets.py`` and ``listing.py``.

``running.py`` drives ``run``. For each trial, ``evaluator.py`` has ``template.py`` write the
command, ``programs.py`` start and stop it, and ``printed.py`` find the result in its output.
"""
