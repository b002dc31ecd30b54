"""Figures, each drawn from a stored result."""
