"""Decide whether a trial goes on, from its learning curve or its first folds."""
