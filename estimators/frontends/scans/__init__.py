"""Ego-motion from scans, after Koyasu, Miura and Shirai, "Integrating Multiple Scan Matching
Results for Ego-Motion Estimation with Uncertainty"."""
