"""Random streams that are independent of each other."""

import hashlib

import numpy as np


def random_stream(seed: int, name: str) -> np.random.Generator:
    """The generator of the part called `name`: the same whatever other parts a run has."""
    key = int.from_bytes(hashlib.sha256(name.encode()).digest()[:16], "little")
    return np.random.default_rng([key, seed])
