"""Live robots: their devices, merged into one stream, and their drive."""
