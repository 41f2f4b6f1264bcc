"""Layer 3: log readers, rig files, live devices, recordings, and the stand-in robot's links."""
