"""Localization with fixed cameras that calibrate themselves, after Ji, Yamashita and Asama,
"Simultaneous Localization and Automatic Camera Calibration for Intelligent Space by Mobile Robot".
"""
