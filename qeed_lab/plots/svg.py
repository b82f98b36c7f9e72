"""Panels of points, curves, clouds or a matrix as SVG, for reports.

A chip's report has hundreds of pictures, and matplotlib takes a tenth of a second for each.
"""

import html
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.ticker import LogLocator, MaxNLocator

from qeed_lab.plots.panels import Cloud, Curve, Matrix, Panel, Points
from qeed_lab.plots.style import LEGEND_LETTERS, MOST_LABELS, scaled_axes, styles_of

# In pixels. A letter of the small font is at most about `_LETTER` wide.
_WIDTH, _HEIGHT, _LINE, _LETTER = 572, 420, 17, 7
_MOST_POINTS = 20_000
_PLANE_LEFT = 2 * _LINE + 6 * _LETTER
_RESIDUALS_SHARE, _MARGIN = 0.25, 0.05
_STYLE = (
    "text{font:12px sans-serif;text-anchor:middle;dominant-baseline:central}"
    ".label{font-size:14px}.end{text-anchor:end}.start{text-anchor:start}"
    "path{fill:none;stroke-linejoin:round}"
)


def is_simple(panel: Panel) -> bool:
    """Whether `svg_of` can draw it."""
    is_known = all(isinstance(each, Points | Curve | Cloud | Matrix) for each in panel.series)
    return is_known and sum(len(each.x) for each in panel.series) <= _MOST_POINTS


def svg_of(panels: Sequence[Panel], columns: int = 2) -> str:
    """The panels in a grid, as `figure_of` lays them out."""
    columns = min(columns, len(panels))
    width, height = _WIDTH * columns, _HEIGHT * math.ceil(len(panels) / columns)
    cells = (
        f'<svg x="{index % columns * _WIDTH}" y="{index // columns * _HEIGHT}">'
        f"{''.join(_panel(panel))}</svg>"
        for index, panel in enumerate(panels)
    )
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" '
        f'viewBox="0 0 {width} {height}"><style>{_STYLE}</style>{"".join(cells)}</svg>'
    )


class _Axis:
    """A range that holds these values, its ticks, and the place of a value along it."""

    def __init__(self, values: Sequence[Any], is_log: bool = False, limits: Any = None) -> None:
        self._is_log = is_log
        every = self._stretched(np.concatenate([[], *values]) if limits is None else limits)
        every = every[np.isfinite(every)]
        low, high = (every.min(), every.max()) if every.size else (0.0, 1.0)
        spare = _MARGIN * (high - low) * (limits is None)
        spare = spare if high - low > 1e-12 * abs(high) else _MARGIN * abs(high) or _MARGIN
        self._low, self._high = low - spare, high + spare

    @property
    def span(self) -> float:
        return float(self._high - self._low)

    def widen(self, span: float) -> None:
        spare = max(span - self.span, 0) / 2
        self._low, self._high = self._low - spare, self._high + spare

    def _stretched(self, values: Any) -> Any:
        values = np.asarray(values, float)
        return np.log10(np.maximum(values, 0)) if self._is_log else values

    def share(self, values: Any) -> Any:
        """0 at its start and 1 at its end. Browsers drop a path that goes much further."""
        return np.clip((self._stretched(values) - self._low) / (self._high - self._low), -9, 10)

    def ticks(self, most: int) -> dict[str, float]:
        ends = np.array([self._low, self._high])
        locators: list[Any] = [MaxNLocator(most, steps=[1, 2, 5, 10])]
        if self._is_log:
            ends = 10**ends
            locators = [
                *(LogLocator(10, s, numticks=most + 2) for s in ([1], [1, 2, 5])),
                *locators,
            ]
        for locator in locators:
            values = locator.tick_values(*ends)
            if len(values := values[(ends[0] <= values) & (values <= ends[1])]) > 2:
                break
        return {f"{value + 0:.12g}".replace("e-0", "e-"): self.share(value) for value in values}


@np.errstate(all="ignore")  # what is not finite, or not positive on a log scale, is left out
def _panel(panel: Panel) -> list[str]:
    if panel.series and isinstance(matrix := panel.series[0], Matrix):
        return list(_matrix(panel, matrix))
    (x_scale, x_label), (y_scale, y_label) = scaled_axes(panel)
    styles, data, residuals = styles_of(panel), list[Any](), list[Any]()
    for each in panel.series:
        x, y, error = each.x / x_scale, each.y / y_scale, getattr(each, "error", None)
        error = np.broadcast_to(0.0 if error is None else error / y_scale, y.shape)
        data.append((each, x, y, error))
        if isinstance(each, Points) and each.fitted is not None:
            residuals.append((each, x, y - each.fitted / y_scale, error))
    legend, top = _legend(panel, _LINE * (1.8 if panel.title else 0.3))
    bottom = _HEIGHT - 2.7 * _LINE
    middle = bottom - _RESIDUALS_SHARE * (bottom - top) * bool(residuals)
    across = _Axis([x for _, x, _, _ in data], panel.log_x)
    limits = panel.y_range and np.divide(panel.y_range, y_scale)
    boxes = [(data, y_label, top, middle, _Axis(_reach(data), panel.log_y, limits), 7)]
    if residuals:
        boxes.append((residuals, "residual", middle + 10, bottom, _Axis(_reach(residuals)), 3))
    letters = max((len(text) for *_, up, most in boxes for text in up.ticks(most)), default=0)
    left, right = 2 * _LINE + _LETTER * letters, _WIDTH - 1.5 * _LINE
    if panel.is_plane:
        left, up = _PLANE_LEFT, boxes[0][4]
        across.widen(up.span * (right - left) / (middle - top))
        up.widen(across.span * (middle - top) / (right - left))
    longest = max(map(len, across.ticks(8)), default=0)
    x_ticks = across.ticks(min(8, int((right - left) / (_LETTER * (longest + 3)))))
    parts = [*legend, _text(panel.title, (left + right) / 2, _LINE, "label")]
    parts += [_text(k, left + (right - left) * v, bottom + 12) for k, v in x_ticks.items()]
    parts.append(_text(x_label, (left + right) / 2, bottom + 1.9 * _LINE, "label"))
    for series, label, upper, lower, up, most in boxes:
        width, height, y_ticks = right - left, lower - upper, up.ticks(most)
        parts += [_text(k, left - 5, lower - height * v, "end") for k, v in y_ticks.items()]
        parts.append(_upright(label, 12, (upper + lower) / 2))
        grid = [f"M{width * v:.1f} 0V{height:.1f}" for v in x_ticks.values()]
        grid += [f"M0 {height * (1 - v):.1f}H{width:.1f}" for v in y_ticks.values()]
        if series is data:
            shares = across.share(np.divide(panel.marks, x_scale))
            marks = "".join(f"M{width * v:.1f} 0V{height:.1f}" for v in shares if np.isfinite(v))
        else:
            marks = f"M0 {height * (1 - up.share(0)):.1f}H{width:.1f}"
        # An inner svg clips what lies outside it.
        parts.append(f'<svg x="{left}" y="{upper:.1f}" width="{width}" height="{height:.1f}">')
        parts += [_path("".join(grid), "#e8e8e8", 1), _path(marks, "#555", 1, dashes="2 3")]
        for each, x, y, error in series:
            ys = (height * (1 - up.share(values)) for values in (y, y - error, y + error))
            parts += _drawn(each, styles[each.label], width * across.share(x), *ys)
        parts += [_path(f"M0 0H{width}V{height:.1f}H0z", "#000", 2), "</svg>"]
    return parts


def _matrix(panel: Panel, matrix: Matrix) -> Iterator[str]:
    left, top, side = 130, 2 * _LINE, _HEIGHT - 5 * _LINE
    cell = side / len(matrix.names)
    for (row, column), chance in np.ndenumerate(matrix.z):
        x, y = left + cell * column, top + cell * row
        place = f'x="{x:.1f}" y="{y:.1f}" width="{cell:.1f}" height="{cell:.1f}"'
        hue = "#D55E00" if chance < 0 else "#56B4E9"
        yield f'<rect {place} fill="{hue}" fill-opacity="{abs(chance):.3f}" stroke="#555"/>'
        yield _text(matrix.written(chance), x + cell / 2, y + cell / 2, "label")
    for index, name in enumerate(matrix.names):
        yield _text(name, left + cell * (index + 0.5), top + side + 12)
        yield _text(name, left - 5, top + cell * (index + 0.5), "end")
    yield _text(panel.title, left + side / 2, _LINE, "label")
    yield _text(panel.x_label, left + side / 2, top + side + 1.9 * _LINE, "label")
    yield _upright(panel.y_label, left - 45, top + side / 2)


def _reach(series: Sequence[tuple[Any, ...]]) -> list[Any]:
    return [y + side * error for _, _, y, error in series for side in (-1, 0, 1)]


def _legend(panel: Panel, top: float) -> tuple[list[str], float]:
    """Its parts, and where it ends."""
    named = {each.label: each for each in reversed(panel.series) if each.label}
    if not 0 < len(named) <= MOST_LABELS:
        return [], top + 4
    letters = max(map(len, named)) + 6
    columns, parts = min(max(LEGEND_LETTERS // letters, 1), len(named)), list[str]()
    styles = {label: style for label, style in styles_of(panel).items() if label}
    for index, (label, style) in enumerate(styles.items()):
        x = max(_WIDTH + 40 - _LETTER * letters * columns, 0) / 2 + _LETTER * letters * (
            index % columns
        )
        y = top + _LINE * (index // columns + 0.5)
        xs = x + np.array([0.0, 22.0] if isinstance(named[label], Curve) else [11.0])
        parts += _drawn(named[label], style, xs, *[np.full(len(xs), y)] * 3)
        parts.append(_text(label, x + 27, y, "start"))
    return parts, top + _LINE * math.ceil(len(named) / columns) + 4


def _drawn(
    series: Any, style: tuple[str, bool], x: Any, y: Any, low: Any, high: Any
) -> Iterator[str]:
    (colour, is_square), shown = style, np.isfinite(x + y)
    if isinstance(series, Curve):
        goes_on = np.r_[False, shown[:-1]]
        rows = zip(goes_on[shown].tolist(), x[shown].tolist(), y[shown].tolist(), strict=True)
        line = "".join(f"{'L' if on else 'M'}{a:.1f} {b:.1f}" for on, a, b in rows)
        yield _path(line, colour, 2, dashes="7 4" * series.dashed)
        return
    bars = np.stack([x, low, high], axis=1)[shown & (low > high)].tolist()
    yield _path("".join(f"M{a:.1f} {b:.1f}V{c:.1f}" for a, b, c in bars), colour, 1.2)
    dots = "".join(f"M{a:.1f} {b:.1f}h0" for a, b in np.stack([x, y], axis=1)[shown].tolist())
    if isinstance(series, Cloud) and len(x) > 1:  # a legend's single dot has the usual size
        yield f'<g opacity="0.6">{_path(dots, colour, 2, "round")}</g>'
    else:
        yield _path(dots, colour, 6, "square" if is_square else "round")


def _path(steps: str, colour: str, width: float, ends: str = "butt", dashes: str = "") -> str:
    stroke = f'stroke="{colour}" stroke-width="{width}" stroke-linecap="{ends}"'
    return f'<path {stroke} stroke-dasharray="{dashes or "none"}" d="{steps}"/>' if steps else ""


def _upright(text: str, x: float, y: float) -> str:
    return f'<g transform="rotate(-90)">{_text(text, -y, x, "label")}</g>'


def _text(text: str, x: float, y: float, kind: str = "") -> str:
    """XML has no way to write a control character."""
    shown = html.escape("".join(each if each.isprintable() else " " for each in text))
    return f'<text x="{x:.1f}" y="{y:.1f}" class="{kind}">{shown}</text>' if text else ""
