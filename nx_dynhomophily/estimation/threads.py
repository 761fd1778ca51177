"""Use several cores without letting their number change any result."""

import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeAlias

Mapper: TypeAlias = Callable[[Callable[[Any], Any], Iterable[Any]], list[Any]]

MAX_CHUNKS = 8
FEW_ROWS = 15_000  # below this, handing work to a thread takes longer than doing it
_MANY_ROWS = 2_000_000  # from here on, more chunks are worth their own sums

_lock = threading.Lock()
_limits: list[Any] = []


def chunks(count: int) -> list[tuple[int, int]]:
    """Cut rows into ranges that depend on their number alone."""
    if count < FEW_ROWS:
        pieces = 1
    elif count < _MANY_ROWS:
        pieces = 2
    else:
        pieces = MAX_CHUNKS
    return [(count * k // pieces, count * (k + 1) // pieces) for k in range(pieces)]


def in_turn(function: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
    """Map without threads."""
    return list(map(function, items))


@cache
def _controller() -> Any:
    import scipy.linalg  # noqa: F401  (it brings a BLAS of its own)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Keep BLAS to one thread, whose sums do not depend on the machine's cores.

    The limit is global, so the first caller to come sets it and the last lifts it.
    """
    with _lock:
        _limits.append(None if _limits else _limit_blas())
    try:
        yield
    finally:
        with _lock:
            if (limit := _limits.pop()) is not None:
                with limit:  # leaving the block lifts the limit
                    pass


def _limit_blas() -> Any:
    """Set a limit that any thread can lift."""
    limit = _controller().limit(limits=1, user_api="blas")
    # From threadpoolctl 3.8 on, the thread that set a limit is the only one that can
    # change it, until that thread leaves a `with` block. An empty one will do.
    with _controller().limit(limits=1, user_api="blas"):
        pass
    return limit


@contextmanager
def workers() -> Iterator[Mapper]:
    """Return a `map` that runs on as many threads as numba is set to use."""
    import numba

    count = min(MAX_CHUNKS, numba.config.NUMBA_NUM_THREADS)
    with one_blas_thread(), ThreadPoolExecutor(count) as pool:

        def mapper(function: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
            listed = list(items)
            if count == 1 or len(listed) <= 1:
                return in_turn(function, listed)
            if len(listed) > count:
                return list(pool.map(function, listed))

            # This thread would only wait, so it takes the first item itself.
            others = [pool.submit(function, item) for item in listed[1:]]
            return [function(listed[0]), *(other.result() for other in others)]

        yield mapper
