"""Draws one moment of a run. A still picture depends on that moment and the settings alone."""
