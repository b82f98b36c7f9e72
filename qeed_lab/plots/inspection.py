"""Drawing error curves, and the picture of an inspection."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from qeed_lab.plots.drawing import blank_figure, draw, legend_above, literal
from qeed_lab.plots.panels import Panel
from qeed_lab.plots.style import COLOURS

_FLAT = 1e-3


def draw_curves(figure: Figure, cell: Any, curves: Mapping[str, np.ndarray], title: str) -> Any:
    """In a plane if they all lie in one plane of the axes, and else in three dimensions."""
    extents = np.ptp(np.vstack(list(curves.values())), axis=0)
    flat = extents.min() < _FLAT * extents.max()
    shown = sorted(np.argsort(extents)[1:]) if flat else [0, 1, 2]
    axes: Any = figure.add_subplot(cell, projection=None if flat else "3d")
    for index, (label, points) in enumerate(curves.items()):
        colour = COLOURS[index % len(COLOURS)]
        axes.plot(*points[:, shown].T, color=colour, lw=1.4, label=literal(label))
        axes.plot(*points[-1:, shown].T, "o", color=colour, ms=5)
    axes.plot(*np.zeros((len(shown), 1)), "k+", ms=10)
    axes.set(
        title=title, **{f"{name}label": "xyz"[k] for name, k in zip("xyz", shown, strict=False)}
    )
    if flat:
        axes.set_aspect("equal", adjustable="datalim")
    else:
        low = np.vstack(list(curves.values())).min(axis=0) + (extents - extents.max()) / 2
        axes.set(
            **{f"{name}lim": (k, k + extents.max()) for name, k in zip("xyz", low, strict=True)}
        )
        axes.set_box_aspect((1, 1, 1), zoom=0.85)
    axes.locator_params(nbins=4)
    if len(curves) > 1:
        legend_above(axes, *axes.get_legend_handles_labels())
    return axes


def inspection_figure(
    title: str,
    waveform: Panel,
    plateau: Panel,
    threshold: float,
    curves: Mapping[str, np.ndarray],
) -> Figure:
    """Two panels above four error curves, which are given by their titles."""
    figure = blank_figure(2, 3)
    figure.suptitle(literal(title))
    grid = figure.add_gridspec(2, 12)
    draw(waveform, figure.add_subplot(grid[0, :6]))
    draw(plateau, axes := figure.add_subplot(grid[0, 6:]))
    axes.axhline(threshold, color="0.4", lw=0.8, ls=":")
    for index, (name, points) in enumerate(curves.items()):
        cell = grid[1, 3 * index : 3 * index + 3]
        draw_curves(figure, cell, {name: points}, name)
    return figure
