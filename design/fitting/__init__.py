"""Calibrating a model's parameters on measured data."""
