"""Drawing panels. Figures are made without pyplot, so no window opens and no state is shared."""

import io
import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from qeed_lab.errors import InputError
from qeed_lab.files.text import PathLike, replacing
from qeed_lab.plots.panels import Bars, Cloud, Curve, Map, Matrix, Panel, Points
from qeed_lab.plots.style import LEGEND_LETTERS, MOST_LABELS, scaled_axes, styles_of

_PANEL_INCHES = (5.2, 3.9)
_DPI = 110


def figure_of(panels: Sequence[Panel], columns: int = 2) -> Figure:
    """The panels in a grid, each with its residuals below it if it has a fit."""
    columns = min(columns, len(panels))
    rows = math.ceil(len(panels) / columns)
    figure = blank_figure(rows, columns)
    grid = figure.add_gridspec(rows, columns)
    for index, panel in enumerate(panels):
        cell = grid[divmod(index, columns)]
        if any(isinstance(each, Points) and each.fitted is not None for each in panel.series):
            parts = cell.subgridspec(2, 1, height_ratios=(3, 1))
            axes = figure.add_subplot(parts[0])
            draw(panel, axes, figure.add_subplot(parts[1], sharex=axes))
        else:
            draw(panel, figure.add_subplot(cell))
    return figure


def blank_figure(rows: int, columns: int) -> Figure:
    width, height = _PANEL_INCHES
    return Figure(figsize=(width * columns, height * rows), layout="constrained")


def draw(panel: Panel, axes: Axes, residuals: Axes | None = None) -> None:
    if panel.is_plane:
        axes.set_aspect("equal", adjustable="datalim")
    (x_scale, x_label), (y_scale, y_label) = scaled_axes(panel)
    styles = styles_of(panel)
    handles: dict[str, Any] = {}
    bars = [each for each in panel.series if isinstance(each, Bars)]
    for each in panel.series:
        colour, is_square = styles[each.label]
        x, y = each.x / x_scale, each.y / y_scale
        if isinstance(each, Map):
            hues: dict[str, Any] = (
                {"norm": CenteredNorm(), "cmap": "RdBu_r"} if each.is_signed else {}
            )
            mesh = axes.pcolormesh(x, y, each.z, shading="nearest", rasterized=True, **hues)
            axes.figure.colorbar(mesh, ax=axes, label=literal(each.label))
            continue
        if isinstance(each, Matrix):
            _draw_matrix(each, axes)
            continue
        if isinstance(each, Bars):
            width, place = 0.8 / len(bars), bars.index(each) - (len(bars) - 1) / 2
            drawn: Any = axes.bar(x + place * width, y, width, yerr=each.error, color=colour)
            handles |= {each.label: drawn} if len(bars) > 1 else {}
            is_crowded = sum(len(name) + 2 for name in each.names) > LEGEND_LETTERS * 0.7
            turned: dict[str, Any] = {"rotation": 90, "fontsize": 8} if is_crowded else {}
            axes.set_xticks(x, list(map(literal, each.names)), **turned)
            continue
        if isinstance(each, Cloud):
            axes.plot(x, y, ".", ms=2, mew=0, alpha=0.4, color=colour, rasterized=True)
            drawn = Line2D([], [], ls="", marker="o", ms=4, color=colour)
        elif isinstance(each, Curve):
            drawn = axes.plot(x, y, "--" if each.dashed else "-", color=colour, lw=1.4)[0]
        else:
            style: dict[str, Any] = {"fmt": "os"[is_square], "ms": 3, "lw": 0.8, "color": colour}
            error = None if each.error is None else each.error / y_scale
            drawn = axes.errorbar(x, y, error, **style)
            if residuals and each.fitted is not None:
                residuals.errorbar(x, y - each.fitted / y_scale, error, **style)
        handles.setdefault(each.label, drawn)
    for mark in panel.marks:
        axes.axvline(mark / x_scale, color="0.4", lw=0.8, ls=":")
    axes.set(title=literal(panel.title), ylabel=literal(y_label))
    if panel.log_x:
        axes.set_xscale("log")
    elif panel.x_unit == "Hz" and 0 < np.ptp(axes.get_xlim()) < 0.02 * axes.get_xlim()[0]:
        axes.locator_params(axis="x", nbins=5)  # a narrow sweep of a carrier has long labels
    if panel.log_y:
        axes.set_yscale("log")
    if panel.y_range:
        axes.set_ylim(*(limit / y_scale for limit in panel.y_range))
    if handles:
        axes.grid(alpha=0.25)
    handles.pop("", None)
    if 0 < len(handles) <= MOST_LABELS:
        legend_above(axes, handles.values(), list(map(literal, handles)))
    if residuals:
        residuals.axhline(0, color="0.4", lw=0.8)
        residuals.set_ylabel("residual")
        axes.tick_params(labelbottom=False)
    (residuals or axes).set_xlabel(literal(x_label))


def legend_above(axes: Axes, handles: Iterable[Any], labels: Sequence[str]) -> None:
    """Between the data and the title, in as many columns as fit."""
    columns = min(max(LEGEND_LETTERS // (max(map(len, labels)) + 7), 1), len(labels))
    place: dict[str, Any] = {
        "loc": "lower center",
        "bbox_to_anchor": (0.5, 1),
        "borderaxespad": 0.1,
    }
    axes.legend(handles, labels, ncols=columns, fontsize=8, frameon=False, columnspacing=1, **place)
    axes.set_title(axes.get_title(), pad=9 + 12 * math.ceil(len(labels) / columns))


def _draw_matrix(matrix: Matrix, axes: Axes) -> None:
    hues, lowest = ("RdBu", -1) if matrix.is_signed else ("Blues", 0)
    axes.imshow(matrix.z, cmap=hues, vmin=lowest, vmax=1)
    axes.set_xticks(matrix.x, matrix.names)
    axes.set_yticks(matrix.y, matrix.names)
    for (row, column), chance in np.ndenumerate(matrix.z):
        colour = "white" if abs(chance) > 0.6 else "black"
        axes.text(column, row, matrix.written(chance), ha="center", va="center", color=colour)


def literal(text: str) -> str:
    """Users' text, kept from being read as a formula."""
    return text.replace("$", r"\$")


def png_bytes(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=_DPI)
    return buffer.getvalue()


def check_picture_path(path: PathLike) -> str:
    kind = Path(path).suffix.lower().lstrip(".")
    if kind not in ("png", "pdf", "svg"):
        raise InputError(f"{path}: a picture is written as .png, .pdf or .svg. Change the ending.")
    return kind


def save_figure(figure: Figure, path: PathLike, dpi: int = _DPI) -> Path:
    kind = check_picture_path(path)
    with replacing(path) as scratch:
        figure.savefig(scratch, format=kind, dpi=dpi)
    return Path(path)
