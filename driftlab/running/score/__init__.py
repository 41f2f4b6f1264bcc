"""Scores paths that were made elsewhere: by another tool, or in a loop of the user's own."""
