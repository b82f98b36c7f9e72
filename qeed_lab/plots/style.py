"""What every drawing of a panel shares: its colours, and the prefixes of its units."""

import math

import numpy as np

from qeed_lab.plots.panels import Panel

# Okabe and Ito's colours, which stay apart for colour-blind readers.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555")
_FURTHER_COLOURS = ("#332288", "#999933", "#882255", "#BBBBBB", "#000000")
MOST_LABELS, LEGEND_LETTERS = 24, 72
_PREFIXES = {-9: "n", -6: "µ", -3: "m", 0: "", 3: "k", 6: "M", 9: "G"}


def styles_of(panel: Panel) -> dict[str, tuple[str, bool]]:
    """By label: the colour, and whether points are square, as they are once the colours repeat."""
    colours = COLOURS + _FURTHER_COLOURS
    labels = dict.fromkeys(each.label for each in panel.series)
    return {label: (colours[k % len(colours)], k >= len(colours)) for k, label in enumerate(labels)}


def scaled_axes(panel: Panel) -> tuple[tuple[float, str], tuple[float, str]]:
    """For x and for y: what to divide the values by, and the label with the unit that results."""
    xs, ys = [each.x for each in panel.series], [each.y for each in panel.series]
    if panel.is_plane:
        xs = ys = xs + ys
    return _scaled(panel.x_label, panel.x_unit, xs), _scaled(panel.y_label, panel.y_unit, ys)


def _scaled(label: str, unit: str, values: list[np.ndarray]) -> tuple[float, str]:
    if unit not in ("s", "Hz", "V"):
        return 1.0, f"{label} ({unit})" if unit else label
    largest = max((float(np.abs(v[np.isfinite(v)]).max(initial=0)) for v in values), default=0)
    power = min(max(3 * math.floor(math.log10(largest / 1.5) / 3), -9), 9) if largest else 0
    return 10.0**power, f"{label} ({_PREFIXES[power]}{unit})"
