"""Search spaces, which map named parameters to and from the unit box that the search works in.

The unit box has a coordinate from 0 to 1 for each parameter. Read ``space.py`` first.

- ``space.py``: `Space`, a space that the user writes down in advance.
- ``box.py``: `Box`, the unit box that every space is built on.
- ``parameters.py``: the public `Float`, `Int`, `Choice` and `When`.
- ``parsing.py``, ``foreign.py``: turn what the user wrote for a parameter into an axis.
- ``axes.py``, ``choices.py``, ``mixed.py``, ``scipy_axes.py``: the axes, each of which maps one
  parameter's values to the interval from 0 to 1.
- ``branch.py``, ``gates.py``: one dict of a space, and the conditions on its parameters.
- ``rule.py``: the user's ``where`` function.
- ``inferred.py``, ``dependence.py``: a space that is inferred from an Optuna study's trials.
- ``warm_start.py``, ``nearest.py``: place an earlier search's results in the current space.
- ``numerals.py``: read numbers as spreadsheets write them.
- ``fingerprints.py``, ``bytecode.py``, ``changes.py``: describe objects as text and compare the
  descriptions, to tell whether a stored study has the same space.
- ``copies.py``: copy values for the user, and compare the values that come back.
- ``serialisation.py``: convert a space to and from plain data for pickles.
"""
