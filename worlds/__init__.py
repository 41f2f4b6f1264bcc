"""Floor 2: walls, lines and landmarks, and the geometry of seeing and hitting them."""
