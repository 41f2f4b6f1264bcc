"""Floor 1: geometry, readings, the interfaces, errors, and reading text."""
