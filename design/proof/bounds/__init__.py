"""Rigorous bounds on a model's Jacobian over its operating box."""
