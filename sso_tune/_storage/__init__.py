"""A run as an Optuna study, and whether a stored study is about the same problem."""
