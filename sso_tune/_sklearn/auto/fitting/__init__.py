"""One fit of `SSOAutoSearch`. ``fitter.py`` makes it a task, and ``fits.py`` runs in the worker."""
