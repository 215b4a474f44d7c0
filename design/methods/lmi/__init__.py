"""Constant gains from linear matrix inequalities."""
