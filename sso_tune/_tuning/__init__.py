"""The state of a run: its objective, records, open asks and stop rules."""
