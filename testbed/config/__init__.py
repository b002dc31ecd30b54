"""Experiments as YAML: reading, overriding and validating."""
