"""Rig files, the bundled ones, and opening their devices."""
