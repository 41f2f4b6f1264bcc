"""The common reader of the data sets that come as a folder of IMU samples and image files.

Give the sequence's folder, or a folder up to two levels above or below it. The body frame is that
of the IMU. By default the first camera is used, and the run covers only the time of its frames;
`source.camera` and `source.span` change that.

Frames are loaded when they are needed, and so are EuRoC's IMU samples. Frames that are listed but
are missing or unreadable are skipped and counted.
"""

import heapq
import itertools
import os
import re
from collections.abc import Callable, Iterable, Iterator
from operator import attrgetter
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from driftcore.arrays import Floats
from driftcore.errors import InputError, log, unknown
from driftcore.geometry.trajectory import Trajectory, Truth
from driftcore.interfaces.source import Channel, Source
from driftcore.io.images import read_image
from driftcore.sensors import (
    LEVEL_CAMERA,
    Image,
    Imu,
    ImuSensor,
    PinholeCamera,
    Reading,
    Sensor,
    SpatialMount,
)
from driftcore.sensors.rig import Rig
from driftcore.settings import Settings

Frames = list[tuple[float, Path]]


class Samples(NamedTuple):
    """An IMU's, in time order."""

    times: Floats
    rows: Callable[[], Iterable[Floats]]
    """Gives the rate and the force for each time, as they are needed."""


class SequenceOptions(Settings):
    camera: str | None = None
    """The name of the camera's folder, such as `"cam1"` or `"image_02"`. By default the first."""
    span: Literal["frames", "all"] = "frames"
    """`"frames"` plays only the time that the frames cover. `"all"` plays every IMU sample."""


def find_sequence(path: Path, marker: str) -> list[Path]:
    """The folders that hold `marker`: this one, one up to two above it, or those below it."""
    if not path.is_dir():
        return []
    for folder in path, *Path(os.path.abspath(path)).parents[:2]:  # noqa: PTH100 (links stay)
        if (folder / marker).exists():
            return [folder]
    depth = len(Path(marker).parts)
    below = [found for stars in ("*", "*/*") for found in sorted(path.glob(f"{stars}/{marker}"))]
    return [found.parents[depth - 1] for found in below]


def the_sequence(path: Path, marker: str) -> Path:
    first, *others = find_sequence(path, marker)
    if others:
        raise InputError(f"{path}: holds {1 + len(others)} sequences; name one, such as {first}")
    return first


def the_camera(folder: Path, pattern: str, options: SequenceOptions) -> Path | None:
    cameras = {found.name: found for found in sorted(folder.glob(pattern)) if found.is_dir()}
    if options.camera is None:
        return next(iter(cameras.values()), None)
    if options.camera not in cameras:
        raise InputError(f"{folder}: source.camera: {unknown('camera', options.camera, cameras)}")
    return cameras[options.camera]


class ImageSequence(Source):
    """Frames are loaded as they are needed."""

    def __init__(
        self,
        folder: Path,
        options: SequenceOptions,
        imu: ImuSensor,
        samples: Samples,
        camera: PinholeCamera | None,
        frames: Frames,
        truth: Trajectory | None,
    ) -> None:
        if not len(samples.times):
            raise InputError(f"{folder}: has no IMU samples; copy the sequence again")
        self._folder = folder
        self._frames, self._truth = _present(frames), truth
        self._samples, self._span = samples, (0, len(samples.times))
        sensors: dict[str, Sensor] = {"imu": imu}
        if camera and self._frames:
            sensors["camera"] = camera
            self._span = self._within_frames(folder, options)
        super().__init__(Rig.model_validate({"sensors": sensors}))

    def raw_readings(self) -> Iterator[Reading]:
        rows = zip(self._samples.times, self._samples.rows(), strict=False)
        played = itertools.islice(rows, *self._span)
        samples = (Imu(float(time), "imu", row[:3], row[3:]) for time, row in played)
        return heapq.merge(samples, self._images(), key=attrgetter("time"))

    def truth(self) -> Truth:
        return Truth(self._truth)

    def channels(self) -> list[Channel]:
        uses = {"imu0": "imu", "oxts": "imu"}
        if self._truth is not None:
            uses["state_groundtruth_estimate0"] = "truth"
        seen = self._frames[0][1].parents if "camera" in self.rig.sensors else ()
        channels = []
        for part in sorted(part for part in self._folder.glob("[!.]*") if part.is_dir()):
            use, reason = "camera" if part in seen else uses.get(part.name), None
            if not use and re.fullmatch(r"cam\d+|image_\d\d", part.name):
                reason = "has no frames on disk, or is not the one that source.camera names"
            channels.append(Channel(part.name, "folder", None, use, reason))
        return channels

    def _within_frames(self, folder: Path, options: SequenceOptions) -> tuple[int, int]:
        times, first, last = self._samples.times, self._frames[0][0], self._frames[-1][0]
        if last < times[0] or first > times[-1]:
            raise InputError(
                f"{folder}: the frames ({first:.1f} to {last:.1f} s) and the IMU ({times[0]:.1f} "
                f"to {times[-1]:.1f} s) do not overlap; check that they are of one recording"
            )
        if options.span == "all":
            return self._span
        begin = max(int(np.searchsorted(times, first, side="right")) - 1, 0)
        end = int(np.searchsorted(times, last)) + 1
        if times[-1] - times[0] > last - first + 1:
            log.warning(
                f"{folder}: playing the {last - first:.1f} s that have frames, of the IMU's "
                f"{times[-1] - times[0]:.1f} s; --set source.span=all plays the rest too"
            )
        return begin, end

    def _images(self) -> Iterator[Reading]:
        broken: list[InputError] = []
        for time, file in self._frames:
            try:
                pixels = read_image(file)
            except InputError as error:
                broken.append(error)
                continue
            yield Image(time, "camera", pixels)
        if broken:
            log.warning(f"skipped {len(broken)} frames that cannot be read, first {broken[0]}")


def _present(frames: Frames) -> Frames:
    is_file = os.path.isfile  # Path.is_file raises on a name that is too long.
    present = sorted(frame for frame in frames if is_file(frame[1]))
    if lacking := len(frames) - len(present):
        first = next(file for _, file in frames if not is_file(file))
        log.warning(
            f"{first.parent}: skipped {lacking} of {len(frames)} listed frames, which are missing; "
            f"the first is {first.name}"
        )
    return present


def camera_mount(body_to_camera: Floats) -> SpatialMount:
    """From the (4, 4) transform that takes points of the body frame into optical axes."""
    axes = body_to_camera[:3, :3].T
    return SpatialMount.of(axes @ LEVEL_CAMERA.T, -axes @ body_to_camera[:3, 3])


def checked_rotation(matrix: Floats, origin: str) -> Floats:
    """The nearest true rotation to one that was printed with few digits."""
    if np.abs(matrix @ matrix.T - np.eye(3)).max() > 0.01 or np.linalg.det(matrix) < 0:
        raise InputError(f"{origin}: does not hold a rotation; copy the calibration again")
    left, _, right = np.linalg.svd(matrix)
    return left @ right
