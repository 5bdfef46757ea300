"""Candidates with ids, open asks, history and stopping."""
