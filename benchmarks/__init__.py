"""Benchmarks of speed and memory, against budgets, peers and plain baselines: `make bench`."""
