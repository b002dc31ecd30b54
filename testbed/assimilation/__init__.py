"""One analysis: its B, its screening, its minimisation and its scores."""
