"""A line in a spectrum, and on evidence a smooth background and other lines beside it."""

import math
from dataclasses import replace

import numpy as np

from qeed_lab.fitting import curves
from qeed_lab.fitting.backgrounds import (
    MOST_ROUNDS,
    STRAIGHT,
    Backgrounds,
    places,
    searched_rows,
    stands_out,
)
from qeed_lab.fitting.causes import Rejection, no_signal, too_short
from qeed_lab.fitting.least_squares import Free, Solution, Values, solve
from qeed_lab.fitting.results import Fit
from qeed_lab.fitting.sweep import Sweep
from qeed_lab.units import show

_OTHERS = ("_2", "_3", "_4")
# Another line is searched for at every place and width, so noise alone gains about 15.
_ANOTHER_SHOWS = 35
_FEWEST_POINTS = 3


def _profile(
    x: np.ndarray, centre: np.ndarray | float, width: np.ndarray | float, tails: float
) -> np.ndarray:
    """Half height at +-width / 2. `tails` runs from near 0, a Gaussian, to 1, a Lorentzian."""
    return np.exp(
        -np.log1p(math.expm1(tails * math.log(2)) * (2 * (x - centre) / width) ** 2) / tails
    )


def _suffixes(values: Values) -> list[str]:
    return [k for k in ("", *_OTHERS) if f"centre{k}" in values]


def _lines(values: Values, sweep: Sweep) -> np.ndarray:
    total = values.get("slope", 0.0) * (sweep.x - values["centre"])
    for k in _suffixes(values):
        own = _profile(sweep.x, values[f"centre{k}"], values[f"width{k}"], values["tails"])
        total = total + values.get(f"height{k}", 1.0) * own
    return total


def fit_line(sweep: Sweep, name: str, *, alone: bool = True) -> Fit:
    """Unless it is `alone`, it may lie on a background, and is the one of the largest area."""
    curves.require_points(sweep, 5)
    step, (low, high) = curves.finest_step(sweep.x), sweep.x[[0, -1]]
    place, size = Free(0, step, low, high), Free(0, step, step / 2, 2 * (high - low))
    free = {"centre": place, "width": size, "tails": Free(0.3, 0.2, 1e-3, 2)}
    trials = [
        {"centre": centre, "width": width}
        for width in np.geomspace(1.5 * step, (high - low) / 2, 7)
        for centre in np.linspace(low, high, min(int(3 * (high - low) / width) + 2, 2000))
    ]
    solution = curves.fit_shape(_lines, sweep, free, trials)
    under, shows = np.zeros(len(sweep.x)), True
    if not alone:
        solution, under, shows = _on_background(sweep, _with_more(sweep, solution, free, trials))
    found = sorted(
        _suffixes(solution.values),
        key=lambda k: -abs(solution.values.get(f"height{k}", 1) * solution.values[f"width{k}"]),
    )
    values = {}
    for k, shown in zip(found, ("", *_OTHERS), strict=False):
        values[name + shown] = solution.estimate(f"centre{k}", "Hz")
        values["width" + shown] = solution.estimate(f"width{k}", "Hz")
    centre, width = values[name].value, values["width"].value
    cut_off = min(centre - low, high - centre) < width / 2
    reasons = [
        too_short("the line is at its edge", "Widen the span") if cut_off else "",
        Rejection("the line is narrower than the steps", "Take more points")
        if np.sum(np.abs(sweep.x - centre) < width) < _FEWEST_POINTS
        else "",
        ""
        if shows
        else no_signal(
            "a smooth background describes the data as well as a line does",
            "Widen the span, or take more shots",
        ),
    ]
    marks = [values[name + k].value for k in ("", *_OTHERS)[: len(found)]]
    others = " and ".join(show(mark, "Hz", 5) for mark in marks[1:])
    return curves.verdict(
        solution,
        sweep,
        lambda v, rows: _lines(v, rows) + np.interp(rows.x, sweep.x, under) / (v["amplitude"] or 1),
        values,
        reasons=reasons,
        warnings=[
            others and f"there is also a line at {others}; that of the largest area was taken"
        ],
        bounded=[f"width{found[0]}"],
        marks=marks,
    )


def _with_more(
    sweep: Sweep, best: Solution, free: dict[str, Free], trials: list[dict[str, float]]
) -> Solution:
    span = float(np.ptp(sweep.x))
    tilt = np.polyval(
        ramp := np.polyfit((sweep.x - sweep.x[0]) / span, sweep.y, 1), (sweep.x - sweep.x[0]) / span
    )
    level = curves.fit_shape(
        _lines,
        replace(sweep, data=replace(sweep.data, y=sweep.y - tilt + tilt.mean())),
        free,
        trials,
    )
    start = ramp[0] / span / (level.values["amplitude"] or 1)
    sloping = curves.fit_shape(
        _lines, sweep, curves.restarted(level, slope=Free(start, 0.1 / span))
    )
    best = sloping if curves.is_better(sloping, best) else best
    for k in _OTHERS:
        left, tails = sweep.y - best.fitted, best.values["tails"]
        shapes = (_profile(sweep.x, each["centre"], each["width"], tails) for each in trials)
        overlaps = np.array([(own @ left, own @ own + 1e-9) for own in shapes]).T
        pick = int(np.argmax(overlaps[0] ** 2 / overlaps[1]))
        more = {key + k: replace(free[key], start=value) for key, value in trials[pick].items()}
        more[f"height{k}"] = Free(
            overlaps[0, pick] / overlaps[1, pick] / (best.values["amplitude"] or 1), 0.1
        )
        if best.freedom < 12 or overlaps[0, pick] ** 2 / overlaps[1, pick] < 12 * np.mean(left**2):
            break
        richer = curves.fit_shape(_lines, sweep, curves.restarted(best, **more))
        centre, width = richer.values[f"centre{k}"], richer.values[f"width{k}"]
        # One point is an outlier, and one line's shoulder is no second line.
        near = np.abs(sweep.x - centre) < max(width, 1.5 * free["centre"].scale)
        raised = (
            best.residuals * np.sign(richer.values[f"height{k}"] * richer.values["amplitude"])
        )[near]
        is_resolved = (
            np.sum(raised * best.noise[near] > 2 * richer.noise[near]) > 1 and width < span
        )
        is_apart = abs(centre - richer.values["centre"]) > min(width, richer.values["width"]) / 2
        if not (is_resolved and is_apart and best.excess_over(richer) > _ANOTHER_SHOWS):
            break
        best = richer
    return best


class _Uneven:
    """A sweep's lines on a background that bends or ripples."""

    def __init__(self, sweep: Sweep) -> None:
        self.sweep, self.weights = sweep, 1 / sweep.data.noise(np.clip(sweep.y, 0.05, 0.95))
        self.backgrounds, self.y = Backgrounds(sweep.x, self.weights), self.weights * sweep.y

    def columns(self, v: Values, *, loose: bool = False) -> np.ndarray:
        """A slope and the lines. If they are `loose`, they can also move and widen."""
        x, steps = self.sweep.x, [(0, 1), (0.01, 1), (0, 1.01)] if loose else [(0, 1)]
        lines = [
            _profile(
                x - moved * v[f"width{k}"], v[f"centre{k}"], wider * v[f"width{k}"], v["tails"]
            )
            for k in _suffixes(v)
            for moved, wider in steps
        ]
        return self.weights[:, None] * np.column_stack([np.ones(len(x)), x - x.mean(), *lines])

    def scores(self, v: Values, *, loose: bool = False) -> np.ndarray:
        return self.backgrounds.scores(self.y, self.columns(v, loose=loose))[:, 0]

    def search(self, v: Values) -> tuple[float, float, int, float]:
        """One more line's centre and width, the background for it, and the gain in score."""
        x, (centres, widths) = self.sweep.x, places(self.sweep.x)
        tried = self.weights[:, None] * _profile(x[:, None], centres, widths, 1)
        scores = self.backgrounds.scores(self.y, self.columns(v, loose=True), tried)
        choice, k = np.unravel_index(scores.argmin(), scores.shape)
        return centres[k], widths[k], int(choice), self.scores(v, loose=True).min() - scores.min()

    def left(self, v: Values) -> np.ndarray:
        return self.y - self.weights * curves.scaled(_lines, v, self.sweep)

    def fit(self, free: dict[str, Free], choice: int) -> tuple[Solution, int]:
        """`free` has the lines' places and shapes. Their heights are found here."""
        sweep, v, tried = self.sweep, {name: each.start for name, each in free.items()}, [choice]
        whiten, size = self.backgrounds.whitener(choice), float(np.ptp(sweep.y)) / 10
        columns = whiten(self.columns(v))
        norms = np.linalg.norm(columns, axis=0) + 1e-300
        offset, slope, first, *others = np.linalg.lstsq(columns / norms, whiten(self.y))[0] / norms
        first = first or size
        free = free | {
            "offset": Free(offset + slope * (v["centre"] - sweep.x.mean()), size),
            "amplitude": Free(first, size),
            "slope": Free(slope / first, 0.1 / np.ptp(sweep.x)),
            **{f"height{k}": Free(h / first, 0.1) for k, h in zip(_OTHERS, others, strict=False)},
        }

        def model(v: Values) -> np.ndarray:
            return sweep.y - whiten(self.left(v)) / self.weights

        while True:
            solution = solve(model, free, sweep.data)
            best = int(self.scores(solution.values, loose=True).argmin())
            if best in tried or len(tried) == MOST_ROUNDS:
                return solution, tried[-1]
            free = {name: replace(each, start=solution.values[name]) for name, each in free.items()}
            whiten, tried = self.backgrounds.whitener(best), [*tried, best]


def _on_background(sweep: Sweep, straight: Solution) -> tuple[Solution, np.ndarray, bool]:
    """The best lines, the background beyond a slope, and whether the lines stand out from it."""
    whole, few = _Uneven(sweep), sweep[searched_rows(sweep.x)]
    fits = [(straight, STRAIGHT)]
    if len(_suffixes(straight.values)) > 1 or whole.scores(straight.values, loose=True).argmin():
        rough = whole if len(few.x) == len(sweep.x) else _Uneven(few)
        free, v = {"tails": replace(straight.free["tails"], start=1)}, dict[str, float]()
        for k in ("", *_OTHERS):
            centre, width, choice, gain = rough.search(v)
            near = [abs(centre - v[f"centre{j}"]) / v[f"width{j}"] for j in _suffixes(v)]
            if gain < _ANOTHER_SHOWS or min(near, default=1) < 0.5:
                break
            free[f"centre{k}"] = replace(straight.free["centre"], start=centre, scale=width / 4)
            free[f"width{k}"] = replace(straight.free["width"], start=width, scale=width / 4)
            fits.append(whole.fit(free, choice))
            v = fits[-1][0].values
            free = {name: replace(each, start=v[name]) for name, each in free.items()}
    scores = [whole.scores(each.values)[choice] for each, choice in fits]
    costs = [_ANOTHER_SHOWS * len(_suffixes(each.values)) for each, _ in fits]
    pick = int(np.argmin(np.add(scores, costs)))
    (solution, choice), alone = fits[pick], whole.scores({})
    lead = alone.min() - scores[pick] - costs[pick] + _ANOTHER_SHOWS
    under = whole.backgrounds.under(choice, whole.left(solution.values)) / whole.weights
    share = solution.values["width"] / np.ptp(sweep.x)
    return solution, under, stands_out(lead, alone[choice] - scores[pick], choice, share)
