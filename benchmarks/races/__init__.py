"""Driftlab beside a peer or a floor, on the same work. Each module has `rows()`."""
