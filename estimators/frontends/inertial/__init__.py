"""What corrects a gyro: gravity, rest, magnetometers, compasses and camera keyframes."""
