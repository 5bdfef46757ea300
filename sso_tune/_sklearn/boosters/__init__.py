"""Boosters: learning their rounds by early stopping, and stopping them on time."""
