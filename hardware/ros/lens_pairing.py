"""Finds the CameraInfo that belongs to a stream of images."""

import re
from collections.abc import Sequence

from hardware.ros import messages
from hardware.ros.survey import Stream, namespace

_TRANSPORT = re.compile(r"/(compressed(Depth)?|theora|zstd)$")
"""What image_transport adds to a topic's name."""


def lens_of(images: Stream, streams: Sequence[Stream]) -> Stream | None:
    """The one with the images' frame, or else in their namespace, unless it is another camera's.

    The namespace decides among those of one frame, since a stereo pair often names only one.
    """
    others = [s for s in streams if s.type in messages.IMAGES and _home(s) != _home(images)]
    fitting = []
    for info in (stream for stream in streams if stream.type == messages.CAMERA_INFO):
        home = namespace(info.topic)
        is_beside, is_above = home == _home(images), images.topic.startswith(home)
        is_same = bool(info.frame) and info.frame == images.frame
        differs = bool(info.frame and images.frame) and not is_same
        if differs:
            # Some drivers name the camera's link in one message and its optical frame in the other.
            is_claimed = any(s.frame == info.frame for s in streams if s.type in messages.IMAGES)
            fits = is_beside and info.is_alone and not is_claimed
        else:
            fits = is_beside or is_same or (is_above and all(_home(s) != home for s in others))
        if fits:
            fitting.append(((is_beside and not differs, is_same, is_above, len(home)), info))
    return max(fitting, key=lambda pair: pair[0])[1] if fitting else None


def _home(images: Stream) -> str:
    return namespace(_TRANSPORT.sub("", images.topic))
