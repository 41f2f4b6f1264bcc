"""Readers of recorded logs and of truth files."""
