"""What the viewer knows of a run up to now: of one that goes on, or of one in a folder."""
