"""Many runs as one: sweeps, the cluster that runs them, and the parts of a cycling experiment."""
