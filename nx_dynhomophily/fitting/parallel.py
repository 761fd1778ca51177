"""Spread independent fits over processes."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from nx_dynhomophily.errors import InputError

Result = TypeVar("Result")


def in_parallel(
    function: Callable[..., Result], calls: list[Any], n_jobs: int | None
) -> list[Result]:
    """Make calls through joblib, whose `parallel_config` chooses where they run."""
    from joblib import Parallel, delayed

    if n_jobs is not None and (not isinstance(n_jobs, int | np.integer) or n_jobs == 0):
        raise InputError(
            f"n_jobs={n_jobs!r} is not known. Use a count, or -1 for all cores."
        )
    return list(Parallel(n_jobs=n_jobs)(delayed(function)(*call) for call in calls))
