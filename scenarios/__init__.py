"""Layer 4: the scenario schema, the bundled scenarios, and assembly of a run."""
