"""Driftlab's own recordings: MCAP files that other tools open, and that replay exactly."""
