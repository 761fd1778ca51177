"""Time and memory of reading a large CSV file, against `pandas.read_csv`.

Each reading runs in a new process, so that its peak memory is its own. That figure
includes Python and the libraries. Times are CPU times, the best of three.

    python benchmarks/reading.py [--rows 10000000]
"""

import argparse
import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from reporting import table

import nx_dynhomophily as dh

WEEK = 7 * 86_400
WEEKS = 50
MONDAY = 1_704_067_200  # 1 January 2024
# By name: nodes, distinct pairs (None: any two nodes), and whether cells are words.
LOGS = {
    "Numbers, 10,000 pairs": (2_000, 10_000, False),
    "Numbers, hardly a pair twice": (100_000, None, False),
    "Names and ISO dates, 10,000 pairs": (2_000, 10_000, True),
}


def write_log(path, rows, nodes, pairs, words):
    """Write events in no order, a million at a time."""
    rng = np.random.default_rng(0)
    known = rng.integers(nodes, size=(pairs or 0, 2))
    names = np.array([f"user{k}" for k in range(nodes)], object)
    for start in range(0, rows, 10**6):
        size = min(10**6, rows - start)
        if pairs:
            ends = known[rng.integers(pairs, size=size)]
        else:
            ends = rng.integers(nodes, size=(size, 2))
        times = MONDAY + rng.integers(WEEKS * WEEK, size=size)
        if words:
            ends, times = names[ends], times.astype("M8[s]")
        log = pd.DataFrame({"source": ends[:, 0], "target": ends[:, 1], "time": times})
        log.to_csv(path, mode="a", header=start == 0, index=False)


def read_once(reader, path, words):
    """Read a file in this process, and print the seconds and megabytes that it took."""
    start = time.process_time()
    if reader == "pandas":
        pd.read_csv(path)
    else:
        time_format = None if words else "unix"
        panel = dh.snapshots_from_edgelist(
            path, every="W", time_format=time_format, lazy=True
        )
        assert len(panel) == WEEKS
    print(json.dumps([time.process_time() - start, peak_megabytes()]))


def peak_megabytes():
    # On Linux, getrusage would count the peak of the parent process too.
    status = Path("/proc/self/status")
    if status.exists():
        return int(status.read_text().split("VmHWM:")[1].split()[0]) / 1000
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 10**6


def measure(reader, path, words, repeats):
    command = [sys.executable, __file__, "--read", reader, str(path), str(int(words))]
    runs = [json.loads(subprocess.check_output(command)) for _ in range(repeats)]
    return np.min(runs, axis=0).tolist()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=10**7)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--read", nargs=3, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.read:
        reader, path, words = options.read
        return read_once(reader, path, words == "1")

    results = []
    for name, (nodes, pairs, words) in LOGS.items():
        with tempfile.TemporaryDirectory() as folder:
            full, tenth = Path(folder, "full.csv"), Path(folder, "tenth.csv")
            write_log(full, options.rows, nodes, pairs, words)
            write_log(tenth, options.rows // 10, nodes, pairs, words)
            seconds, memory = measure("ours", full, words, options.repeats)
            baseline, _ = measure("pandas", full, words, options.repeats)
            _, small = measure("ours", tenth, words, 1)
            size = round(full.stat().st_size / 10**6)
        ratios = [seconds / baseline, round(memory), memory / small]
        results.append([name, size, seconds, *ratios])
    header = ["Log", "File, MB", "Seconds", "Against read_csv", "Peak memory, MB"]
    print(table([*header, "Against a tenth of the rows"], results))


if __name__ == "__main__":
    main()
