"""A sweep's readings as a panel: lines, or a map against two axes."""

from collections.abc import Mapping

import numpy as np

from qeed_lab.plots.panels import Map, Panel, Points

_MOST_LINES = 12
_FEWEST_ROWS = 5


def sweep_panel(
    title: str,
    columns: Mapping[str, np.ndarray],
    units: Mapping[str, str],
    y: np.ndarray,
    y_label: str,
    *,
    as_map: bool = False,
) -> Panel:
    """Two numeric axes give a map with `as_map`, or if each has enough values for one."""
    columns = dict(columns)
    sizes = {name: len(np.unique(values)) for name, values in columns.items()}
    numeric = [name for name, values in columns.items() if values.dtype.kind in "iuf"]
    moving = [name for name in columns if sizes[name] > 1]
    is_grid = len(moving) == 2 and set(moving) <= set(numeric)
    if is_grid and (as_map or min(sizes[name] for name in moving) >= _FEWEST_ROWS):
        slow, fast = moving
        (up, rows), (across, places) = (np.unique(columns[k], return_inverse=True) for k in moving)
        # Times that were rounded to the same sample share a cell.
        sums, counts = np.zeros((2, len(up), len(across)))
        np.add.at(sums, (rows, places), y)
        np.add.at(counts, (rows, places), 1)
        if np.count_nonzero(counts) > counts.size / 2:  # or else the axes move together
            cells = sums / np.where(counts, counts, np.nan)
            series = (Map(y_label, across, up, cells),)
            return Panel(title, fast, units.get(fast, ""), slow, series, units.get(slow, ""))
    axis = max(numeric, key=sizes.__getitem__, default="point")
    x = columns.pop(axis) if numeric else np.arange(len(y))
    labels = np.array(
        [", ".join(f"{k} = {_short(v[row])}" for k, v in columns.items()) for row in range(len(x))]
    )
    labels = labels if len(set(labels)) <= _MOST_LINES else np.full(len(x), "")
    lines = [Points(str(k), x[labels == k], y[labels == k]) for k in dict.fromkeys(labels)]
    return Panel(title, axis, units.get(axis, ""), y_label, tuple(lines))


def _short(value: object) -> str:
    return f"{value:.4g}" if isinstance(value, float) else str(value)
