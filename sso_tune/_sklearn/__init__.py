"""The two scikit-learn estimators, and the code that they share.

- ``shared/`` has what both estimators are built on. Read its ``base.py`` first.
- ``search_cv/`` implements `SSOSearchCV`.
- ``auto/`` implements `SSOAutoSearch`.
"""
