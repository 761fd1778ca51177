"""Look for crashes and runaway numbers in random combinations of data and settings.

The tests try the first few of these; `tests/combinations.py` says what they are.
"""

import argparse
import sys
from pathlib import Path

import matplotlib

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from combinations import faults


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=2000)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--share", type=float, default=1, help="of the calls to make")
    args = parser.parse_args()
    matplotlib.use("agg")

    n_refused = n_faulty = 0
    for seed in range(args.first, args.first + args.count):
        found = faults(seed, args.share)
        n_refused += found is None
        n_faulty += bool(found)
        for name, fault in (found or {}).items():
            print(f"Seed {seed}, {name}:\n{fault}", flush=True)
    print(f"{args.count} combinations: {n_refused} refused, {n_faulty} with a fault.")
    return n_faulty > 0


if __name__ == "__main__":
    sys.exit(main())
