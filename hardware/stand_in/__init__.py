"""The robot's end of each link, for a stand-in that serves simulated readings."""
