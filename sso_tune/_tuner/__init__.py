"""The manual front end. Unversioned pickles look for `Tuner` here."""

from sso_tune._tuner.tuner import Tuner

__all__ = ["Tuner"]
