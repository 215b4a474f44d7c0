"""Scenarios, the true plant, and how far an observer's estimates are from it."""
