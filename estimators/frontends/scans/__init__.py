"""Scan matching by point-to-line ICP on line segments, against a window of keyframes."""
