"""Writes a file whole or not at all."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

from driftcore.errors import DeviceError


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A draft to write, which takes the place of `path` once it is whole."""
    draft = path.with_name(f".{path.name}.part")
    try:
        yield draft
        draft.replace(path)
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def save_whole(path: Path, content: bytes) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path) as draft:
            draft.write_bytes(content)
    except OSError as error:
        raise DeviceError(
            f"{path}: could not be written ({error.strerror}); free some space or name another"
        ) from None
