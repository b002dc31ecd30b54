"""Running an experiment, and its folder and report."""
