"""Attitude from a gyro corrected by a camera, after Kobori, Deguchi, Takahashi, Ide and Murase,
"High Accuracy Pose Estimation for a Mobile Robot fusing a Camera and Gyro Sensors".
"""
