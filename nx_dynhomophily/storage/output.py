"""Write a file whole or not at all, and leave its owner and permissions alone."""

import os
import stat
import uuid
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from nx_dynhomophily.errors import InputError


def as_path(path: Any) -> Path:
    """Check a user's path."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(
            f"Expected a path, but got a {type(path).__name__}. Pass a file name."
        )
    return Path(path).expanduser()


def write_file(target: Path, content: bytes) -> None:
    """Write a file, or leave it as it was."""
    try:
        _write_whole(target, content)
    except (OSError, RuntimeError) as error:  # the latter, for a loop of links
        reason = getattr(error, "strerror", None) or error
        raise InputError(
            f"Cannot write {target}: {reason}. Name a file in a folder that exists, "
            "has room and can be written to."
        ) from error


def _write_whole(target: Path, content: bytes) -> None:
    """Write a draft beside the target, and only then put it in its place."""
    old = target.stat() if target.exists() else None
    if old is not None and not stat.S_ISREG(old.st_mode):
        # A pipe or a device is there to be written to, never to be replaced.
        target.write_bytes(content)
        return

    target = target.resolve()
    draft = target.parent / f".{uuid.uuid4().hex}.tmp"
    # The draft of a private file must be private from its first byte.
    opener = partial(os.open, mode=0o666 if old is None else 0o600)
    try:
        with open(draft, "xb", opener=opener) as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
            keeps_owner = old is None or _take_over_rights(file.fileno(), old)

        if keeps_owner:
            draft.replace(target)
        else:
            # Only writing in place leaves the file its owner. The draft found room.
            draft.unlink()
            target.write_bytes(content)
    finally:
        with suppress(OSError):
            draft.unlink()


def _take_over_rights(draft: int, old: os.stat_result) -> bool:
    """Give an open draft an old file's rights; tell whether that kept the owner."""
    with suppress(AttributeError, OSError):  # not on Windows, nor for everyone
        os.fchown(draft, -1, old.st_gid)
    with suppress(AttributeError, OSError):
        os.fchown(draft, old.st_uid, -1)
    with suppress(AttributeError, OSError):  # some file systems have no modes
        os.fchmod(draft, stat.S_IMODE(old.st_mode))
    return os.fstat(draft).st_uid == old.st_uid
