"""Plays a recording in the order in which it was written, up to wherever it was cut off."""

import hashlib
import json
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from driftcore.bounds import MAX_BYTES, TooLargeError
from driftcore.errors import InputError, log
from driftcore.geometry.trajectory import Trajectory, Truth
from driftcore.interfaces.initial_pose import INITIAL_POSE, InitialPose
from driftcore.interfaces.source import Channel, Source
from driftcore.io.text import check_format, read_bytes
from driftcore.sensors import DisparityImage, Image, ImagePair, Picture, Reading
from driftcore.sensors.registry import layout_of
from driftcore.sensors.rig import recorded_rig
from driftcore.settings import Settings
from hardware.recording import layout
from hardware.recording.arrays import unpack_prior, unpack_truth
from hardware.ros import messages
from hardware.ros.pictures import stored_pixels
from hardware.true_poses import TRUTH, TruePath, TruePose
from hardware.unpacking import unpack_chunk

_FOR_OTHERS = "ROS tools"
"""The use of /tf and the like, which only repeat what the rig and the readings say."""


class RecordingOptions(Settings):
    pass


class RecordingHeader(NamedTuple):
    """What stands before the first reading."""

    scenario: dict[str, Any]
    rig: dict[str, Any]
    attachments: dict[str, bytes]


def recognizes(path: Path) -> bool:
    """A recording, or the run folder that holds one."""
    file = _file(path)
    if not file.is_file():
        return False
    with file.open("rb") as stream:
        start = stream.read(64)
    return start.startswith(b"\x89MCAP") and b"\x08\0\0\0" + layout.LIBRARY.encode() in start


def _file(path: Path) -> Path:
    return path / layout.FILE_NAME if path.is_dir() else path


def _records(path: Path) -> Iterator[Any]:
    from mcap.records import Chunk
    from mcap.stream_reader import StreamReader, breakup_chunk

    with path.open("rb") as file:
        stream = StreamReader(
            file, emit_chunks=True, validate_crcs=True, record_size_limit=MAX_BYTES
        )
        for record in stream.records:
            if not isinstance(record, Chunk):
                yield record
                continue
            if record.compression:  # The mcap library would unpack it with no limit.
                plain = unpack_chunk(record.compression, record.data, record.uncompressed_size)
                record = replace(record, compression="", data=plain)
            yield from breakup_chunk(record, validate_crc=True)


def read_header(path: Path) -> RecordingHeader:
    from mcap.records import Attachment, Metadata

    attachments = {}
    try:
        for record in _records(_file(path)):
            if isinstance(record, Attachment):
                attachments[record.name] = record.data
            elif isinstance(record, Metadata) and record.name == layout.LIBRARY:
                notes = {key: json.loads(text) for key, text in record.metadata.items()}
                check_format(notes, layout.FORMAT, path)
                return RecordingHeader(
                    dict(notes["scenario"]), dict(notes["rig"]["sensors"]), attachments
                )
    except InputError:
        raise
    except Exception as error:  # Damaged bytes can make the parsers raise anything.
        raise _refusal(path, error) from None
    raise _refusal(path)


def _refusal(path: Path, error: Exception | None = None) -> InputError:
    if isinstance(error, TooLargeError):
        return InputError(f"{path}: {error}; copy it again, or record less")
    return InputError(f"{path}: is damaged before its first reading; copy it again")


class Recording(Source):
    def __init__(self, path: Path, options: RecordingOptions) -> None:
        self._path = _file(path)
        header = read_header(path)
        try:
            prior = unpack_prior(header.attachments[layout.PRIOR])
        except Exception as error:
            raise _refusal(path, error) from None
        for name, content in header.attachments.items():
            if table := header.rig.get(name.removeprefix(layout.MASK)) if "/" in name else None:
                table["mask"] = str(_mask_file(Path(str(table.get("mask"))), content))
        super().__init__(recorded_rig(header.rig, str(path)), prior)
        self._kinds = {name: s.sends for name, s in self.rig.sensors.items()}
        self._kinds |= {TRUTH: TruePose, INITIAL_POSE: InitialPose}
        self._poses, self._truth = TruePath(), _indexed_truth(self._path)
        self.has_exact_truth = header.scenario.get("simulated") is True
        self._counts: Counter[Channel] = Counter()
        layout.typestore()

    def raw_readings(self) -> Iterator[Reading]:
        self._poses, last = TruePath(), None
        self._counts.clear()
        try:
            for last in self._all_readings():
                if isinstance(last, TruePose):
                    self._poses.add(last)
                else:
                    yield last
        except Exception as error:
            # A file that was cut off or damaged can make the parsers raise anything.
            is_too_large = isinstance(error, TooLargeError)
            if is_too_large and not last:
                raise _refusal(self._path, error) from None
            fault = error if is_too_large else "was cut off or damaged"
            reach = f"up to {last.time:.2f} s" if last else "with no reading"
            log.warning(f"{self._path}: {fault}; it is played {reach}")

    def truth(self) -> Truth:
        return replace(self._truth, trajectory=self._truth.trajectory or self._poses.trajectory())

    def truth_around(self, time: float) -> Trajectory | None:
        return self._poses.around(time) or super().truth_around(time)

    def channels(self) -> list[Channel]:
        return sorted(channel._replace(messages=count) for channel, count in self._counts.items())

    def _all_readings(self) -> Iterator[Reading]:
        from mcap import records

        types: dict[int, str] = {}
        channels: dict[int, Channel] = {}
        standard = b""  # This holds the message before, which an exact one completes.
        for record in _records(self._path):
            if isinstance(record, records.Message):
                channel = channels[record.channel_id]
                self._counts[channel] += 1
                if channel.type == layout.EXACT:
                    yield self._reading(channel.use or "", record.data, standard)
                standard = record.data
            elif isinstance(record, records.Schema):
                types[record.id] = record.name
            elif isinstance(record, records.Channel):
                use = record.metadata.get("sensor", _FOR_OTHERS)
                channels[record.id] = Channel(record.topic, types[record.schema_id], None, use)
            elif isinstance(record, records.Attachment) and record.name == layout.TRUTH_PARTS:
                self._truth = unpack_truth(record.data)

    def _reading(self, sensor: str, content: bytes, standard: bytes) -> Reading:
        kind, exact = self._kinds[sensor], messages.deserialize(content, layout.EXACT)
        if not issubclass(kind, Picture):
            return layout_of(kind).restore(sensor, exact.time, exact.values)
        image = messages.deserialize(standard, messages.IMAGE)
        if kind is DisparityImage:
            return DisparityImage(exact.time, sensor, exact.values.reshape(image.height, -1).copy())
        pixels = stored_pixels(image, "u1", 1 if image.encoding == "mono8" else 3)
        if kind is ImagePair:
            return ImagePair(exact.time, sensor, *np.vsplit(pixels, 2))
        return Image(exact.time, sensor, pixels)


def _indexed_truth(path: Path) -> Truth:
    """It is at the end, and the index of a whole file leads there."""
    from mcap.reader import SeekingReader

    try:
        with path.open("rb") as file:
            reader = SeekingReader(file, record_size_limit=MAX_BYTES)
            for attachment in reader.iter_attachments() if reader.get_summary() else ():
                if attachment.name == layout.TRUTH_PARTS:
                    return unpack_truth(attachment.data)
    except TooLargeError as error:
        raise _refusal(path, error) from None
    except Exception:  # Playing the file will report the damage.
        pass
    return Truth()


def _mask_file(original: Path, content: bytes) -> Path:
    """The mask where it was, if it is unchanged; else a copy in the user's cache."""
    if original.is_file() and read_bytes(original) == content:
        return original
    copy = Path.home() / ".cache" / "driftlab" / f"mask-{hashlib.sha256(content).hexdigest()[:16]}"
    copy.parent.mkdir(parents=True, exist_ok=True)
    copy.write_bytes(content)
    return copy
