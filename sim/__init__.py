"""Layer 3: the simulated robot, the things that move round it, and its sensors."""
