"""Floor 3: one sub-package for each method, and the parts that they share."""
