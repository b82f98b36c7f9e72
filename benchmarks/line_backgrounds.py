"""Lines on sloping, curved and rippled backgrounds: the verdicts, and what the error bars cover.

Usage: python benchmarks/line_backgrounds.py [spectra of each kind] [first seed]
"""

import sys
import time
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from rippled_lines import KINDS, misses, tells_two, trial


def main(count: int = 200, first: int = 0) -> None:
    for kind in KINDS:
        began, seeds = time.process_time(), range(first, first + count)
        ones = [trial(kind, 1, seed) for seed in seeds]
        each = (time.process_time() - began) / count
        off = np.array([misses(fit, *truth[0]) for fit, truth in ones if fit.ok])
        empty = [trial(kind, 0, seed)[0] for seed in seeds[: count // 2]]
        twos = [trial(kind, 2, seed)[0] for seed in seeds[: count // 5]]
        print(
            f"{kind}: {len(off)} of {count} lines accepted, in {each:.2f} s each; one sigma covers "
            f"{np.mean(off[:, 0] < 1):.0%} of frequencies and {np.mean(off[:, 1] < 1):.0%} of "
            f"widths; {np.sum(off.max(axis=1) > 4)} miss by over 4 sigma, the worst by "
            f"{off.max():.1f}. No line: {sum(fit.ok for fit in empty)} of {len(empty)} accepted. "
            f"Two lines: {sum(map(tells_two, twos))} of {len(twos)} told, and "
            f"{sum(fit.ok and not tells_two(fit) for fit in twos)} accepted as one.",
            flush=True,
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
