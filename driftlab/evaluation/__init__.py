"""The results of a run, and their comparison with the truth."""
