"""Batch calibration: the factor graph of whole logs, with the rig's keys set free."""
