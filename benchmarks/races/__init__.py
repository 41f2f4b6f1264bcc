"""Driftlab timed beside a peer or a plain baseline on the same work. Each module has `rows()`."""
