"""One run: from a scenario to a scored result in a folder."""
