"""Layer 1: geometry, sensor kinds and their readings, the interfaces, errors, and reading text."""
