"""The package's one exception and one warning, and helpers that word them."""

import difflib
import importlib
import inspect
import math
import numbers
import os
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

import networkx as nx

from nx_dynhomophily.limits import memory_limit

#: Less than importing the package takes, so not worth asking the system about.
_LITTLE_MEMORY = 2**25
_held: ContextVar[list[str] | None] = ContextVar("held", default=None)


class InputError(ValueError, nx.NetworkXError):
    """The input cannot be used; the message names the cause and the remedy.

    See Also
    --------
    FitWarning

    Examples
    --------
    >>> try:
    ...     dh.fit([])
    ... except dh.InputError as error:
    ...     print(error)
    There are no snapshots. Pass a list of graphs, in time order.
    """


class FitWarning(UserWarning):
    """A fit returned a result that deserves doubt.

    See Also
    --------
    InputError
    Model.summary : Repeats most doubts about a fit.

    Examples
    --------
    Make doubtful fits fail:

    >>> import warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", dh.FitWarning)
    ...     dh.fit([nx.path_graph(5)] * 3)
    Traceback (most recent call last):
    nx_dynhomophily.errors.FitWarning: No edge ever forms...
    """


def some(items: Iterable[object], limit: int = 5) -> str:
    """List the first few items for a message, and count the rest."""
    shown = list(items)
    rest = f" and {len(shown) - limit:,} more" if len(shown) > limit else ""
    return ", ".join(map(repr, shown[:limit])) + rest


def suggest(name: object, known: Iterable[object]) -> str:
    """Name the known names nearest to a mistyped one, as a sentence."""
    by_text = {str(option).lower(): option for option in known}
    close = difflib.get_close_matches(str(name).lower(), by_text)
    if close:
        return f"Did you mean {' or '.join(repr(by_text[c]) for c in close)}?"
    return (
        f"Choose from {some(by_text.values(), 10)}." if by_text else "There are none."
    )


def check_choice(name: str, value: object, choices: Sequence[object]) -> None:
    """Refuse an argument that is not one of its choices."""
    if not isinstance(value, str | bool | None) or value not in choices:
        raise InputError(
            f"{name}={value!r} is not known. Use one of {some(choices, 10)}."
        )


def check_count(name: str, value: object, least: int = 1) -> None:
    """Refuse an argument that is not a whole number of at least `least`."""
    whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    if not whole or int(value) < least:  # type: ignore[call-overload]
        raise InputError(
            f"{name} must be a whole number of at least {least}, not {value!r}."
        )


def check_number(
    name: str, value: object, low: float, high: float = math.inf, closed: bool = False
) -> None:
    """Refuse anything but a number between two bounds, or on one if closed."""
    number = math.nan
    if isinstance(value, numbers.Real):
        try:
            number = float(value)
        except OverflowError:
            number = -math.inf if value < 0 else math.inf
    if low <= number <= high if closed else low < number < high:
        return
    span = f"between {low:g} and {high:g}"
    if high == math.inf:
        span = f"from {low:g} up" if closed else f"above {low:g}"
    raise InputError(f"{name} must be a number {span}, not {value!r}.")


def check_memory(size: float, subject: str, remedy: str) -> None:
    """Refuse work that needs more than half of the memory at hand, in bytes."""
    if size > _LITTLE_MEMORY and size > (limit := memory_limit()) / 2:
        raise InputError(
            f"{subject} would take about {size / 2**30:,.1f} GB, more than half of the "
            f"{limit / 2**30:,.1f} GB of memory that this process may use. {remedy}"
        )


class _MissingLibraryError(InputError, ImportError):
    """An input needs an optional library. Either kind of handler catches it."""


def need(library: str, extra: str, subject: str) -> None:
    """Refuse to go on without an optional library, and say how to install it."""
    try:
        importlib.import_module(library)
    except ImportError as error:
        raise _MissingLibraryError(
            f"{subject} needs the library {library}. Install it with: "
            f'pip install "nx_dynhomophily[{extra}]"'
        ) from error


def warn(message: str) -> None:
    """Raise a `FitWarning` that points at the user's line, not at ours."""
    if (held := _held.get()) is not None:
        held.append(message)
        return
    package = str(Path(__file__).parent) + os.sep
    frame = inspect.currentframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, FitWarning, stacklevel=level)


@contextmanager
def held_warnings() -> Iterator[list[str]]:
    """Collect our warnings instead; unlike `warnings.catch_warnings`, thread-safe."""
    held: list[str] = []
    token = _held.set(held)
    try:
        yield held
    finally:
        _held.reset(token)
