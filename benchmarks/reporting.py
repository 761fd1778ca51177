"""What the benchmarks share: timing, and tables in Markdown."""

import gc
import time


def markdown(frame, number="{:.3g}"):
    def cell(value):
        if isinstance(value, float):
            return "" if value != value else number.format(value)
        return str(value)

    frame = frame.reset_index()
    rows = [frame.columns, ["---"] * frame.shape[1], *frame.itertuples(index=False)]
    return "\n".join(f"| {' | '.join(map(cell, row))} |" for row in rows) + "\n"


def seconds(*functions, repeats=7):
    """Give the best time of each function. They take turns, to share any noise."""
    best = [float("inf")] * len(functions)
    for _ in range(repeats):
        for k, function in enumerate(functions):
            gc.collect()
            start = time.perf_counter()
            function()
            best[k] = min(best[k], time.perf_counter() - start)
    return best
