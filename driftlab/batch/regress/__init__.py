"""Scenarios against their own limits, and against an earlier result."""
