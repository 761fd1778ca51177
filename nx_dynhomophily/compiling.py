"""Compile kernels with numba, which importing this module loads."""

import pickle
from collections.abc import Callable
from typing import Any

import numba


class Compiled:
    """A kernel that is cached where that works, and compiled anyway where not.

    The cache sees changes to the kernel's own file only, so its options belong there.
    """

    def __init__(self, function: Callable[..., Any], **options: Any) -> None:
        self.uncached = numba.njit(**options)(function)
        try:
            self.kernel = numba.njit(cache=True, **options)(function)
        except RuntimeError:  # there is nowhere to write
            self.kernel = self.uncached

    def __call__(self, *arguments: object) -> Any:
        """Run the kernel."""
        try:
            return self.kernel(*arguments)
        except (OSError, EOFError, pickle.UnpicklingError):
            # The disk is full, or the cache is damaged. Nothing has run yet.
            self.kernel = self.uncached
            return self.kernel(*arguments)
