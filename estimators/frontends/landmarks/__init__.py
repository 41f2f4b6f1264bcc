"""Landmark SLAM, after Morimoto and Namerikawa, "Simultaneous Localization and Mapping Problem
using Extended Kalman Filter"."""
