"""Distillation columns: their specification, phase equilibrium, stage balances and steady state."""
