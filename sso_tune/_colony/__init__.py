"""The front end for a box of numbers. Unversioned pickles look for `Colony` here."""

from sso_tune._colony.colony import Colony

__all__ = ["Colony"]
