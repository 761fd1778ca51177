"""What the benchmarks share: timing, and tables in Markdown."""

import gc
import sys
import time


def table(header, rows, number="{:.3g}"):
    def cell(value):
        if isinstance(value, float):
            return "" if value != value else number.format(value)
        return str(value)

    lines = [header, ["---"] * len(header), *rows]
    return "".join(f"| {' | '.join(map(cell, line))} |\n" for line in lines)


def markdown(frame, number="{:.3g}"):
    frame = frame.reset_index()
    return table(frame.columns, frame.itertuples(index=False), number)


def timed(function, *args, **keywords):
    """Give a call's result and its seconds."""
    gc.collect()
    start = time.perf_counter()
    return function(*args, **keywords), time.perf_counter() - start


def peak_gigabytes():
    """Give the most memory that this process has held. Not for Windows."""
    import resource

    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9


def seconds(*functions, repeats=7, clock=time.perf_counter):
    """Give the best time of each function. They take turns, to share any noise."""
    best = [float("inf")] * len(functions)
    for _ in range(repeats):
        for k, function in enumerate(functions):
            gc.collect()
            start = clock()
            function()
            best[k] = min(best[k], clock() - start)
    return best
