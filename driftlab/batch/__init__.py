"""Many runs: sweeps, regression runs and the papers' experiments."""
