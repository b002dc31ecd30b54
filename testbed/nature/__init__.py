"""Nature runs: the truth of an experiment, synthetic or from a file."""
