"""`SSOSearchCV`, which cross-validates its candidates as scikit-learn's own searches do.

Start with ``search.py``. Unversioned pickles look for the class in this module.
"""

from sso_tune._sklearn.search_cv.search import SSOSearchCV

__all__ = ["SSOSearchCV"]
