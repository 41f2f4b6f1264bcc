"""Regression runs: scenarios checked against their limits and against an earlier result."""
