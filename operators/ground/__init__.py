"""Operators for ground-based receivers."""
