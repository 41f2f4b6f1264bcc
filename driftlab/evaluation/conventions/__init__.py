"""Finds the convention of a log's truth, by its agreement with the robot's own sensors.

No estimate takes part, so no estimator can bend the truth towards itself.
"""
