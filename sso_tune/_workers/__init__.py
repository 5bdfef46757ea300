"""Evaluating trials through joblib."""
