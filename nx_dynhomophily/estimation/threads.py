"""Use several cores without letting their number change any result."""

import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext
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
def _controllers() -> tuple[Any, Any]:
    """Find the BLAS libraries whose limit holds for the process, and for one thread."""
    import scipy.linalg  # noqa: F401  (it brings a BLAS of its own)
    from threadpoolctl import ThreadpoolController

    blas = ThreadpoolController().select(user_api="blas")
    shared: list[str] = []
    by_thread: list[str] = []
    for library in blas.info():
        kind = library["internal_api"], library.get("threading_layer")
        is_by_thread = kind[0] == "mkl" or kind == ("openblas", "openmp")
        (by_thread if is_by_thread else shared).append(library["filepath"])
    return blas.select(filepath=shared), blas.select(filepath=by_thread)


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Keep BLAS to one thread, whose sums do not depend on the machine's cores.

    Where the limit is the whole process's, the first caller to come sets it and the
    last lifts it. Where each thread has its own, each caller sets and lifts that.
    """
    with _lock:
        _limits.append(None if _limits else _limit_process())
    try:
        with _limit_this_thread():
            yield
    finally:
        with _lock:
            if (limit := _limits.pop()) is not None:
                with limit:  # leaving the block lifts the limit
                    pass


def _limit_process() -> Any:
    """Set a limit that any thread can lift."""
    shared, _ = _controllers()
    limit = shared.limit(limits=1)
    # The thread that set a limit is the only one that can change it, until that thread
    # leaves a `with` block. An empty one will do.
    with shared.limit(limits=1):
        pass
    return limit


def _limit_this_thread() -> Any:
    _, by_thread = _controllers()
    return by_thread.limit(limits=1) if len(by_thread) else nullcontext()


@contextmanager
def workers() -> Iterator[Mapper]:
    """Return a `map` that runs on as many threads as numba is set to use."""
    import numba

    count = min(MAX_CHUNKS, numba.config.NUMBA_NUM_THREADS)
    # The pool's threads end with it, so their own limits need no lifting.
    pool = ThreadPoolExecutor(count, initializer=_limit_this_thread)
    with one_blas_thread(), pool:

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
