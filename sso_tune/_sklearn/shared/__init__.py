"""What both estimators are built on. Start with ``base.py``, which has the course of ``fit``.

``evaluator.py`` and ``race.py`` run a candidate's folds, and ``resuming/`` opens a stored study.
"""
