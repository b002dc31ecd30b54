"""Adding an analysis's increment to a copy of the model's own files."""
