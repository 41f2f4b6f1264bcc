"""Floor 3: readers of recorded logs and of truth files."""
