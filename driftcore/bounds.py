"""The stated limits on input. What is past one is refused before it can fill the memory.

Every value is chosen. Each docstring is a row of docs/reference/sizes.md.
"""

# These limit a scenario.
MAX_DURATION_S = 1_000_000
"""The duration of a scenario, in seconds."""
MAX_RATE_HZ = 10_000
"""The rate of a simulated sensor, in hertz."""
MAX_READINGS = 20_000_000
"""The readings of one simulated run."""
MAX_BEAMS = 100_000
"""The beams of a simulated laser."""
MAX_MOVERS = 1000
"""The movers of a scenario."""
MAX_WORLD_LANDMARKS = 100_000
"""The landmarks of a world, a prior or a CSV map."""
MAX_OUTLINE_POINTS = 10_000_000
"""The points along a world's walls or lines, for its map: four to a cell, or one each 25 mm."""
MAX_PLAN_EDGE_CELLS = 1_000_000
"""The occupied cells that border on others, in a floor plan that serves as a world."""
MAX_SIDE_PX = 8192
"""The width or the height of a rig's camera."""
MAX_NOISE_SCALE = 1000
"""The `noise_scale` of a simulated sensor."""
MAX_MOTION_SIGMA = 100
"""A sigma of odometry or of a scale error. Far past it, rounding ruins a filter's covariance."""

# These limit an estimator.
MAX_PARTICLES = 1_000_000
"""The particles of a particle filter."""
MAX_MAPPED_LANDMARKS = 5000
"""The landmarks in a filter's map. Their dense covariance then takes 800 MB."""
MAX_SMOOTHED_POSES = 1_000_000
"""The poses of the smoother, one for each measurement in motion. Each takes about 5 kB."""

# These limit a calibration, which holds all its logs in memory, and a score.
MAX_CALIBRATED_READINGS = 2_000_000
"""The readings in all the logs of a calibration."""
MAX_CALIBRATED_SCANS = 100_000
"""The scans among those readings."""
MAX_SCORED_POSES = 5_000_000
"""The poses of a path that is scored, or of its truth. They take about 400 bytes each."""

# These limit a sweep.
MAX_SEEDS = 1_000_000
"""The seeds of a sweep."""
MAX_VARIANTS = 1000
"""The combinations of a sweep's varied keys. Each is set up before any run."""

# These limit text files.
MAX_BYTES = 2**30
"""The size of any file that is read as text or as an image, and of a gzipped one unpacked."""
MAX_SETTINGS_BYTES = 2**24
"""The size of a TOML or YAML file, unpacked."""
MAX_LINE_CHARACTERS = 1_000_000
"""The characters in a line of text."""
MAX_COLUMNS = 10_000
"""The columns of a table."""
MAX_TABLE_BYTES = 2**30
"""A table in memory: 8 bytes a number, and 4 for each letter of a column's longest word."""
MAX_RECORDS = 2_000_000
"""The records of a CARMEN log, an NMEA log or a g2o file, or the lines of text below a table."""
MAX_NESTING = 32
"""The depth of tables and lists within each other, in TOML or YAML."""
MAX_YAML_VALUES = 1_000_000
"""The values of a YAML file, with each alias counted as all that it stands for."""
MAX_GRAPH_NUMBER = 1_000_000_000
"""A coordinate or an angle in a g2o file."""

# These limit binary files.
MAX_PIXELS = 64_000_000
"""The pixels of one image, map or video frame."""
MAX_CHUNK_BYTES = 2**28
"""The size of one chunk or message in a bag or recording. The largest colour image fits."""
MAX_ARRAY_BYTES = 2**30
"""The size of all the arrays of a recording's prior, or of its truth."""
MAX_UNPACKED_FILE_BYTES = 2**36
"""The size of a bag's file that was compressed as a whole, which is unpacked into `TMPDIR`."""


class TooLargeError(ValueError):
    """Its message names the limit, and reads on from the name of what is past it."""


def check_pixels(width: int, height: int) -> None:
    if width * height > MAX_PIXELS:
        raise TooLargeError(f"has {width} x {height} pixels, over the limit of {MAX_PIXELS:,}")


def check_bytes(what: str, size: int, limit: int) -> None:
    if size > limit:
        amount = f"{limit >> 30} GiB" if limit >> 30 else f"{limit >> 20} MiB"
        raise TooLargeError(f"has {what} that would unpack to over the limit of {amount}")
