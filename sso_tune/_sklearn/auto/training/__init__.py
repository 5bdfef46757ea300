"""How each kind of model is trained, and how long that takes.

Start with ``plain.py``. ``stopped.py`` adds what the clock can stop, and ``boosted.py`` adds what
learns its own number of rounds.
"""
