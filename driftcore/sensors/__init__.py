"""The kinds of sensor: their readings and their entries in a rig."""
