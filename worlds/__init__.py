"""Layer 2: walls, lines and landmarks, map files, ray casting and distance fields."""
