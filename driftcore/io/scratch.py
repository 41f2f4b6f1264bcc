"""Scratch folders. What a killed process leaves of one is cleared by the next that comes by.

Each is locked by its maker, and the system lifts a lock however the process ends.
"""

import contextlib
import os
import secrets
import shutil
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

_PREFIX = ".driftlab-"
# The file that is locked. It is empty until then.
_LOCK = ".lock"
# Windows keeps even the owner from reading what is locked, so the lock lies far past the end.
_LOCKED_BYTE = 2**31 - 2


def lock(file: IO[Any]) -> bool | None:
    """Lock it until it is closed. False if another has it; None if its disk has no locks."""
    try:
        if sys.platform == "win32":
            import msvcrt

            os.lseek(file.fileno(), _LOCKED_BYTE, os.SEEK_SET)
            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        return False
    except OSError:
        return None
    return True


@contextlib.contextmanager
def scratch_folder(parent: Path, mode: int = 0o777) -> Iterator[Path]:
    """A new hidden folder, for the length of the block. On a full disk it raises an `OSError`."""
    # Not by `tempfile`, which on Windows takes a refusal for a name in use, and tries forever.
    folder = parent / (_PREFIX + secrets.token_hex(8))
    folder.mkdir(mode)
    try:
        with (folder / _LOCK).open("ab", buffering=0) as file:
            lock(file)
            file.write(b"\n")
            yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


@contextlib.contextmanager
def temporary_folder() -> Iterator[Path]:
    """A private folder in `TMPDIR`."""
    parent = Path(tempfile.gettempdir())
    for left in abandoned(parent):
        shutil.rmtree(left, ignore_errors=True)
    with scratch_folder(parent, 0o700) as folder:
        yield folder


def abandoned(parent: Path) -> list[Path]:
    """The scratch folders in `parent` whose makers are dead."""
    found = []
    for folder in parent.glob(_PREFIX + "?" * 16):
        with contextlib.suppress(OSError):
            if not folder.is_symlink() and (folder / _LOCK).stat().st_size:
                with (folder / _LOCK).open("r+b") as file:
                    found += [folder] * bool(lock(file))
    return found
