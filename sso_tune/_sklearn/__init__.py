"""The scikit-learn front ends.

``search_cv/`` is `SSOSearchCV`, and ``auto/`` is `SSOAutoSearch`. Both are built on ``shared/``,
whose ``base.py`` is the file to read first.
"""
