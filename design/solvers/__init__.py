"""Numerical searches. What they return is only a proposal, which `proof` must check."""
