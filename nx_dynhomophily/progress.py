"""A progress bar that leaves the process as it found it."""

from __future__ import annotations

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeAlias

Progress: TypeAlias = Callable[[], object]
"""Called after each iteration."""

_QUIET_SECONDS = 10  # most fits are done by then, and print nothing


def no_progress() -> None:
    """Show no progress."""


@contextmanager
def progress_bar(progress: bool | None) -> Iterator[Progress]:
    """Show a bar at once, never, or with None, when the work turns out to be long."""
    if progress is False or sys.stderr is None:  # pythonw has no stderr
        yield no_progress
        return
    from tqdm import tqdm

    class Bar(tqdm):  # type: ignore[type-arg]
        monitor_interval = 0  # or tqdm starts a thread that outlives the fit

    # tqdm's own lock comes from multiprocessing, which then fixes its start method.
    Bar.set_lock(threading.RLock())
    # Without `disable`, tqdm obeys TQDM_DISABLE.
    shown: dict[str, Any] = (
        {"disable": False} if progress else {"delay": _QUIET_SECONDS}
    )
    interval = 0.5 if sys.stderr.isatty() else 5  # spare the logs
    with Bar(
        desc="Fitting", unit=" steps", mininterval=interval, leave=False, **shown
    ) as bar:
        yield bar.update
