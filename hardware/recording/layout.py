"""The layout of a recording: its topics, attachments and version. See docs/recordings.md."""

import functools
from typing import Any

from hardware.ros import messages

FORMAT = 1
"""The newest version of the recording's format."""
FILE_NAME = "recording.mcap"
LIBRARY = "driftlab"
"""In the file's header, and the name of its metadata record."""
EXACT = "driftlab_msgs/msg/Exact"
EXACT_TOPICS = "/driftlab/exact"
PRIOR, TRUTH_PARTS, MASK = "prior.npz", "truth.npz", "mask/"


@functools.cache
def typestore() -> Any:
    """With the type that holds what a standard message would round."""
    from rosbags.typesys import get_types_from_msg

    store = messages.typestore(False)
    store.register(get_types_from_msg("float64 time\nfloat64[] values", EXACT))
    return store
