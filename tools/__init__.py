"""Programs that keep the project, and are no part of its package."""
