"""What corrects a gyro: gravity, camera keyframes, and a detector of jumps in its bias."""
