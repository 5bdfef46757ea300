"""Which rows a fit of `SSOAutoSearch` is trained and tested on. Start with ``splits.py``."""
