"""One fit of `SSOAutoSearch`.

Start with ``fitter.py``, which makes it a task. ``runner.py`` carries that out in a worker.
"""
