"""From logs to a rig and a twin: what the command calibrate does."""
