"""A robot that is there now: its devices, merged into one stream, and its drive."""
