"""Everything that only an older stored format needs.

What users have stored depends on this code, so its behaviour must not change.

- ``pickles.py`` brings the state in an older pickle up to date.
- ``stand_ins.py`` supplies the private classes that older pickles name.
- ``studies.py`` chooses how a study is read, and reads those of storage format 1.
- ``spaces.py`` and ``searches.py`` describe a space and a search as earlier releases did.
"""
