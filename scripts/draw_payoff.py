"""Draw where gate sets beat plain gates, for docs/gate-sets.md. It takes under a minute.

On two levels a set holds at any peak, with times and ZZ scaled along. So a few are designed once.
"""

from collections.abc import Callable
from pathlib import Path

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

import qeed_lab
from qeed_lab.plots.drawing import save_figure

PEAK, CYCLES, PEAKS = 40e6, (1.5, 1.8, 2.1, 2.5, 3.0), (5e6, 20e6, 80e6)
SHARES = np.geomspace(1e-4, 0.3, 60)
"""ZZ over the peak."""


def coherent(errors_at: Callable[[np.ndarray], dict]) -> np.ndarray:
    """The pair's 1 - F at each of `SHARES`, as a mean over its nine pairs of gates."""
    return np.mean([*errors_at(SHARES * PEAK).values()], axis=0)


def total(
    errors: np.ndarray, cycles: float, peak: float, zz: np.ndarray, t1: np.ndarray
) -> np.ndarray:
    """With T2 = T1, each qubit adds 3/4 T / T1 to the process error, of which 1 - F is 4/5."""
    return np.exp(np.interp(np.log(zz / peak), np.log(SHARES), np.log(errors))) + (
        1.2 * cycles / peak / t1[:, None]
    )


if __name__ == "__main__":
    sets = {}
    for cycles in CYCLES:
        qubits, couplings = {"q0": {}, "q1": {}}, {("q0", "q1"): 0.03 * PEAK}
        limits = {"max_rabi": PEAK, "duration": cycles / PEAK, "t1": 1e-3}
        chip = qeed_lab.design_chip(qubits, couplings=couplings, **limits)
        found = qeed_lab.inspect_pair(*chip.sets.values())
        sets[cycles] = coherent(found.errors_at)
    plain, t1 = coherent(found.cosine_errors_at), np.geomspace(3e-6, 1e-3, 80)
    figure = Figure(figsize=(11, 3.9), layout="constrained")
    for axes, peak in zip(figure.subplots(1, 3, sharey=True), PEAKS, strict=True):
        zz = np.geomspace(2e4, min(5e6, SHARES[-1] * peak), 80)
        best = np.min([total(own, cycles, peak, zz, t1) for cycles, own in sets.items()], axis=0)
        grid = zz / 1e6, t1 * 1e6, best / total(plain, 1.0, peak, zz, t1)
        mesh = axes.pcolormesh(*grid, norm=LogNorm(0.1, 10), cmap="RdBu_r", shading="gouraud")
        axes.set(xscale="log", yscale="log", xlabel="ZZ (MHz)", title=f"Peak of {peak / 1e6:g} MHz")
        lines = axes.contour(*grid, [0.1, 0.3, 1], colors=["w", "k", "k"], linewidths=[1, 1, 2])
        axes.clabel(lines, fmt="%g")
        for axis in axes.xaxis, axes.yaxis:
            axis.set_major_formatter("{x:g}")
    figure.axes[0].set_ylabel("T1 = T2 (µs)")
    label = "a set's error over that of cosines"
    figure.colorbar(mesh, ax=figure.axes, label=label, extend="min", format="{x:g}")
    save_figure(figure, Path(__file__).parents[1] / "docs/img/gate-set-payoff.png")
