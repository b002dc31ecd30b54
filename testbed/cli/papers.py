"""Commands that reproduce the papers."""
