"""Tuning any method's settings by simulation."""
