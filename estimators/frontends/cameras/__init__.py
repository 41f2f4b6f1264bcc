"""Fixed cameras: tracklets of blobs, resection, a fixed-lag smoother and fault isolation."""
