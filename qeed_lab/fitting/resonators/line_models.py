"""A resonator's line on a smooth background, from I and Q or from the magnitude.

A gain that varies smoothly with the frequency, times a line, is the same line with another
coefficient plus a smooth rest. So a background that is added covers one that multiplies, too.
That holds for I + 1j Q and for the power, but not for the magnitude.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import ndimage

from qeed_lab.fitting.backgrounds import MOST_ROUNDS, Backgrounds, places, searched_rows
from qeed_lab.fitting.curves import finest_step
from qeed_lab.fitting.least_squares import Free, Solution, Values, solve
from qeed_lab.fitting.observed import Observed
from qeed_lab.fitting.resonators.response import mean_field, stacked

# The other sign of Q is fitted too, unless its search ends this much worse in chi squared.
_WRONG_SIGN = 60
_ALIKE = 9


@dataclass(frozen=True, eq=False)
class Spectrum:
    """Signals against rising frequency. Real ones are magnitudes.

    `window` is the length of a tone whose ring-up was integrated too, and `lo` its mixer's LO.
    """

    x: np.ndarray
    signals: np.ndarray
    window: float | None = None
    lo: float | None = None
    unit: str = ""

    @cached_property
    def span(self) -> float:
        return float(np.ptp(self.x))

    def across(self, x: np.ndarray) -> np.ndarray:
        """From -1 to 1 over the sweep."""
        return (2 * x - self.x[0] - self.x[-1]) / self.span

    def turn(self, x: np.ndarray, delay: float) -> np.ndarray:
        return np.exp(-1j * math.pi * delay * self.span * self.across(x))

    def columns(self, x: np.ndarray, delay: float, *lines: np.ndarray) -> np.ndarray:
        """The lines, a sloping background, and what the window lets in of the LO's leakage."""
        turn = self.turn(x, delay)
        columns = [each * turn for each in (*lines, 1, self.across(x))]
        if self.window and self.lo:
            cycles = (x - self.lo) * self.window
            columns.append(np.sinc(cycles) * np.exp(-1j * math.pi * cycles))
        return np.stack(columns, axis=1)

    def free(self, centre: float, width: float) -> dict[str, Free]:
        return {
            "frequency": Free(centre, width / 4, self.x.min(), self.x.max()),
            "linewidth": Free(width, width / 4, finest_step(self.x) / 4, 2 * self.span),
        }


@dataclass(frozen=True, eq=False)
class Line:
    """`score` compares fits of one model's data, as chi squared does. `curve` takes frequencies."""

    model: "Model"
    solution: Solution
    choice: int
    score: float
    curve: Callable[[np.ndarray], np.ndarray]


class Model:
    """Of I and Q, which are turned back by the cable's delay so that the background is smooth."""

    def __init__(self, spectrum: Spectrum, weights: np.ndarray | float = 1.0) -> None:
        self.spectrum, self.weights = spectrum, np.broadcast_to(weights, spectrum.x.shape)[:, None]
        self.backgrounds = Backgrounds(spectrum.x, weights)

    def of(self, spectrum: Spectrum) -> "Model":
        """For the same sweep with more points, or with fewer."""
        return self if len(spectrum.x) == len(self.spectrum.x) else type(self)(spectrum)

    def data(self, v: Values) -> np.ndarray:
        return self.spectrum.signals / self.spectrum.turn(self.spectrum.x, v["delay"])

    def signals(self, v: Values, x: np.ndarray, data: np.ndarray) -> np.ndarray:
        return data * self.spectrum.turn(x, v["delay"])

    def parts(self, field: np.ndarray) -> list[np.ndarray]:
        """What the data are linear in."""
        return [field]

    def trend(self, v: Values, x: np.ndarray) -> np.ndarray:
        return self.spectrum.columns(x, v["delay"]) / self.spectrum.turn(x, v["delay"])[:, None]

    def field(self, v: Values, x: np.ndarray) -> np.ndarray:
        """A `share` of the shots may find the qubit in state 1, and the line moved by `shift`."""
        detuning, width, window = x - v["frequency"], v["linewidth"], self.spectrum.window
        field = mean_field(detuning, width, window)
        if "share" in v:
            field = field + v["share"] * (mean_field(detuning - v["shift"], width, window) - field)
        return field

    def columns(self, v: Values, x: np.ndarray) -> np.ndarray:
        return np.column_stack([*self.parts(self.field(v, x)), self.trend(v, x)])

    def loose(self, v: Values) -> np.ndarray:
        """The weighted columns, and those by which the line can move and widen."""
        x = self.spectrum.x
        moved = self.field(v, x + v["linewidth"] / 100) - self.field(v, x - v["linewidth"] / 100)
        return self.weights * np.column_stack([self.columns(v, x), *self.parts(moved)])

    def without_line(self, v: Values) -> np.ndarray:
        """The score of each background alone."""
        trend = self.weights * self.trend(v, self.spectrum.x)
        return self.backgrounds.scores(self.data(v), trend)[:, 0]

    def search(self, v: Values) -> tuple[dict[str, Free], int, float]:
        """The best line and background, and their score. A line that `v` holds is kept."""
        known = self.loose(v) if "frequency" in v else self.weights * self.trend(v, self.spectrum.x)
        centres, widths, fields = _trials(self.spectrum)
        tried = (self.weights * each for each in self.parts(fields))
        scores = self.backgrounds.scores(self.data(v), known, *tried)
        choice, k = np.unravel_index(scores.argmin(), scores.shape)
        return self.spectrum.free(centres[k], widths[k]), int(choice), float(scores.min())

    def fit(self, free: dict[str, Free], choice: int, rounds: int = MOST_ROUNDS) -> Line:
        """The line and the choice of background are improved in turns."""
        x, shown, backgrounds = self.spectrum.x, stacked(self.spectrum.signals), self.backgrounds

        def linear(v: Values) -> tuple[np.ndarray, np.ndarray]:
            both = np.column_stack([self.weights * self.columns(v, x), self.data(v)])
            both = whiten(both)
            coefficients = np.linalg.lstsq(both[:, :-1], both[:, -1], rcond=1e-9)[0]
            return coefficients, both[:, -1] - both[:, :-1] @ coefficients

        def model(v: Values) -> np.ndarray:
            return shown - stacked(linear(v)[1])

        def slopes(v: Values) -> dict[str, np.ndarray]:
            """Given these, the solver does not crawl after a delay that hardly matters."""
            at, steps = model(v), {name: 1e-4 * each.scale for name, each in free.items()}
            return {k: (model({**v, k: v[k] + step}) - at) / step for k, step in steps.items()}

        tried = list[int]()
        while True:
            whiten = backgrounds.whitener(choice)
            solution = solve(model, free, Observed(shown), slopes)
            v, free, tried = solution.values, continued(solution), [*tried, choice]
            best = int(backgrounds.scores(self.data(v), self.loose(v)).argmin())
            if best in tried or len(tried) == rounds:
                break
            choice = best
        columns, coefficients = self.weights * self.columns(v, x), linear(v)[0]
        under = (
            backgrounds.under(choice, self.data(v) - columns @ coefficients) / self.weights[:, 0]
        )

        def curve(at: np.ndarray) -> np.ndarray:
            return self.signals(v, at, self.columns(v, at) @ coefficients + np.interp(at, x, under))

        return Line(self, solution, choice, backgrounds.scores(self.data(v), columns).min(), curve)


class PowerModel(Model):
    """Of the magnitude's square, with weights that leave it the magnitude's noise."""

    def __init__(self, spectrum: Spectrum, expected: np.ndarray | None = None) -> None:
        sizes = np.abs(spectrum.signals)
        power = ndimage.uniform_filter1d(sizes**2, 5) if expected is None else expected**2
        noise = np.median(np.abs(np.diff(sizes))) + 1e-3 * sizes.max()
        super().__init__(replace(spectrum, signals=sizes), 0.5 / np.sqrt(abs(power) + noise**2))

    def data(self, v: Values) -> np.ndarray:
        return self.spectrum.signals**2 * self.weights[:, 0]

    def signals(self, v: Values, x: np.ndarray, data: np.ndarray) -> np.ndarray:
        return np.sqrt(np.maximum(data, 0))

    def parts(self, field: np.ndarray) -> list[np.ndarray]:
        return [field.real, field.imag]

    def trend(self, v: Values, x: np.ndarray) -> np.ndarray:
        return np.vander(self.spectrum.across(x), 2)

    def columns(self, v: Values, x: np.ndarray) -> np.ndarray:
        """With a ring-up the power is not linear in the field, so the line's shape is fitted."""
        if "depth" not in v:
            return super().columns(v, x)
        taken = math.sin(v["depth"]) * np.exp(1j * v["tilt"]) * self.field(v, x)
        line = self.trend(v, x) * np.abs(math.cos(v["depth"]) - taken)[:, None] ** 2
        # On a ripple, the gain's slope at the line is not that of the whole sweep.
        return np.column_stack([line, (x - v["frequency"]) / self.spectrum.span])


def fit_magnitude(spectrum: Spectrum) -> tuple[Line, Line]:
    """The best fit, and the furthest from it that the data allow too."""
    rough = PowerModel(thinned(spectrum))
    line = rough.fit(*rough.search({})[:2])
    model, free = PowerModel(spectrum, line.curve(spectrum.x)), continued(line.solution)
    # A dip that stops short of zero, one that passes through it, and a peak.
    shapes = [{"depth": Free(depth, 0.1), "tilt": Free(0.1, 0.1)} for depth in (0.5, 1, 1.7)]
    lines = [model.fit(free | more, line.choice) for more in (shapes if spectrum.window else [{}])]
    best = min(lines, key=lambda each: each.score)
    alike = [each for each in lines if each.score < best.score + _ALIKE]
    centre = best.solution.values["frequency"]
    return best, max(alike, key=lambda each: abs(each.solution.values["frequency"] - centre))


def fit_quadratures(spectrum: Spectrum) -> Line:
    """Labs differ in the sign of Q, so the line's model may be of the conjugate signals."""
    starts = []
    for signals in (spectrum.signals, spectrum.signals.conj()):
        rough = Model(thinned(replace(spectrum, signals=signals)))
        delay = first_guess(rough.spectrum)["delay"]
        # A ripple can mislead the search for the delay, and a deep line the likeliest delay.
        delays = delay.start, likely_delay(rough.spectrum)
        start = delays[np.argmin([rough.without_line({"delay": each}).min() for each in delays])]
        free, choice, score = rough.search({"delay": start})
        model = rough.of(replace(spectrum, signals=signals))
        starts.append((score, model, free | {"delay": replace(delay, start=start)}, choice))
    worst = min(each[0] for each in starts) + _WRONG_SIGN
    lines = [model.fit(free, choice) for score, model, free, choice in starts if score < worst]
    return min(lines, key=lambda each: each.score)


def _trials(spectrum: Spectrum) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Centres and widths, and a column of fields for each pair."""
    centres, widths = places(spectrum.x)
    return centres, widths, mean_field(spectrum.x[:, None] - centres, widths, spectrum.window)


def thinned(spectrum: Spectrum) -> Spectrum:
    rows = searched_rows(spectrum.x)
    return replace(spectrum, x=spectrum.x[rows], signals=spectrum.signals[rows])


def _off_slope(spectrum: Spectrum, columns: np.ndarray) -> np.ndarray:
    basis = np.linalg.qr(np.vander(spectrum.across(spectrum.x), 2))[0]
    return columns - basis @ (basis.T @ columns)


def likely_delay(spectrum: Spectrum) -> float:
    """The one that leaves the most of the signal in one phase."""
    x, reach = spectrum.x - spectrum.x[0], 0.5 / finest_step(spectrum.x)
    delays = np.linspace(-reach, reach, min(int(8 * reach * spectrum.span), 3000) | 1)
    sums = np.exp(1j * math.tau * np.outer(delays, x)) @ spectrum.signals
    return float(delays[np.abs(sums).argmax()])


def first_guess(spectrum: Spectrum) -> dict[str, Free]:
    """The line and the cable's delay, by a search."""
    few = thinned(spectrum)
    delays = likely_delay(few) + np.linspace(-1.5, 1.5, 31) / few.span
    turned = few.signals[:, None] * np.exp(1j * math.tau * np.outer(few.x - few.x[0], delays))
    turned = _off_slope(few, turned)
    centres, widths, fields = _trials(few)
    shapes = _off_slope(few, fields)
    explained = np.abs((shapes / np.linalg.norm(shapes, axis=0)).conj().T @ turned) ** 2
    left = np.sum(np.abs(turned) ** 2, axis=0) - explained
    k, column = np.unravel_index(left.argmin(), left.shape)
    return spectrum.free(centres[k], widths[k]) | {
        "delay": Free(float(delays[column]), 0.05 / few.span)
    }


def continued(solution: Solution, **more: Free) -> dict[str, Free]:
    """The parameters from where a fit ended, and some more."""
    return {k: replace(each, start=solution.values[k]) for k, each in solution.free.items()} | more
