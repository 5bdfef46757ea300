"""What both estimators are built on. Start with ``base.py``, which has the course of ``fit``.

``racing/`` runs a candidate's folds, and ``study.py`` opens a stored study.
"""
