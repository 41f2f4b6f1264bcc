"""Aids that measure the pose in a given frame, and the search for the start in that frame."""
