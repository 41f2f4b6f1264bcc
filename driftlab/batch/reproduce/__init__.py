"""The papers' experiments, run again in simulation. Each paper has a module with `experiments`."""

# The notice that opens the output and the report.
SIMULATED = "The data of the papers' robots is not public, so ours is simulated."

METHODS = {
    "ekf-slam": "morimoto",
    "mcl": "ishihara",
    "scan-fusion": "koyasu",
    "camera-network": "ji",
    "gyro-vision": "kobori",
}
"""By method, its paper's module. Each has `PAPER`, the citation, and `experiments(pool)`."""
