"""Benchmarks of sso_tune, with a folder for each topic.

``python -m benchmarks`` lists them. Read README.md first, which has a table of the folders.
"""
