"""A charge sensor's single shots at a Pauli blockade: its window, and the best threshold."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from qeed_lab.device.readout_tone import Discriminator
from qeed_lab.fitting.causes import ALL_THE_SAME, Cause, Rejection, no_signal
from qeed_lab.fitting.curves import Unfittable
from qeed_lab.fitting.least_squares import Free, Solution, Values, judged, solve
from qeed_lab.fitting.observed import Observed
from qeed_lab.fitting.results import Estimate, Fit, rejected
from qeed_lab.plots.panels import Curve, Map, Panel, Points
from qeed_lab.units import show

_CLEAR_SIGMAS = 6
_BINS, _MOMENTS, _THRESHOLDS = 60, 24, 401
# In widths of a cloud. Nearer than this, a second cloud cannot be told from a skewed one.
_RESOLVED = 2.0
_LEAST_SHARE, _NEGLIGIBLE = 0.02, 2e-4
NOT_BLOCKED = no_signal(
    "a pulse on the spin changes the sensor's signal nowhere in the sweep",
    "Give a larger `span`, and check the sensor, the drive and the spin's `frequency`",
)


def axis_between(quiet: np.ndarray, stirred: np.ndarray) -> complex:
    """The direction in which odd shots lie from even ones.

    Loading gives mostly even pairs, which are the `quiet` shots. A pulse makes more of them odd.
    """
    step = stirred.mean(axis=-1) - quiet.mean(axis=-1)
    largest = np.ravel(step)[np.argmax(np.abs(step))]
    if not largest:
        raise Unfittable(ALL_THE_SAME)
    return complex(np.exp(1j * np.angle(np.sum(step * np.real(step / largest)))))


def fit_window(levels: np.ndarray, quiet: np.ndarray, stirred: np.ndarray) -> Fit:
    """Each of `quiet` and `stirred` has a row of shots for each of the rising `levels`.

    Their difference is a plateau with two soft edges, whatever the gate does to the sensor itself.
    """
    axis = axis_between(quiet, stirred)
    low, high = np.real(quiet / axis), np.real(stirred / axis)
    y = high.mean(axis=1) - low.mean(axis=1)
    noise = np.sqrt((high.var(axis=1, ddof=1) + low.var(axis=1, ddof=1)) / low.shape[1])
    noise = np.maximum(noise, 1e-3 * y.max())
    step, span = float(np.diff(levels).min()), float(np.ptp(levels))
    # The stretch of levels with the most signal for its noise.
    sums, weights = (np.r_[0, np.cumsum(each)] for each in (y / noise**2, noise**-2))
    first, last = np.triu_indices(len(sums), 1)
    sigmas = (sums[last] - sums[first]) / np.sqrt(weights[last] - weights[first])
    first, last = first[sigmas.argmax()], last[sigmas.argmax()] - 1

    def model(v: Values, x: np.ndarray = levels) -> np.ndarray:
        rise, fall = (x - v["start"]) / v["rise"], (v["end"] - x) / v["fall"]
        return v["height"] * special.expit(rise) * special.expit(fall)

    reach = levels[0] - span, levels[-1] + span
    free = {
        "start": Free(levels[first] - step / 2, step, *reach),
        "end": Free(levels[last] + step / 2, step, *reach),
        "height": Free(y[first : last + 1].mean(), y.max() / 10, 0, 2 * y.max()),
        # An edge that is sharper than the sweep's step could otherwise be put anywhere.
        **dict.fromkeys(("rise", "fall"), Free(step / 2, step, step / 5, span / 4)),
    }
    solution = solve(model, free, Observed(y, sigma=noise))
    fine = np.linspace(levels[0], levels[-1], 400)
    curve = model(solution.values, fine)
    values = {
        "readout_level": solution.derived(_best_level, "V"),
        "blockade_start": solution.estimate("start", "V"),
        "blockade_end": solution.estimate("end", "V"),
    }
    ends = [k for k in (0, -1) if solution.fitted[k] > curve.max() / 3]
    at_edge = Rejection(
        f"the blockade reaches the edge of the sweep, at {show(levels[(*ends, 0)[0]], 'V')}",
        "Give a larger `span`, or move the `level` in the `measure` steps that way",
        Cause.TOO_SHORT,
    )
    is_coarse = np.count_nonzero(solution.fitted > curve.max() / 2) < 4
    too_coarse = Rejection("under four points lie in the blockade", "Give a smaller `span`")
    unseen = NOT_BLOCKED if sigmas.max() < _CLEAR_SIGMAS else None
    fit = rejected(
        judged("", solution, values),
        unseen,
        at_edge if ends else None,
        too_coarse if is_coarse else None,
    )
    points = Points("", levels, y, noise, solution.fitted)
    marks = tuple(each.value for each in values.values()) if fit.ok else ()
    plateau = Panel("", "level", "V", "change by a pulse", (points, Curve("", fine, curve)), "V")
    both = np.concatenate([low, high], axis=1)
    edges = np.linspace(np.quantile(both, 0.001), np.quantile(both, 0.999), _BINS + 1)
    counts = np.array([np.histogram(row, edges)[0] for row in both]).T
    shots = Map("shots", levels, (edges[1:] + edges[:-1]) / 2, counts)
    return replace(
        fit,
        panels=(replace(plateau, marks=marks), Panel("", "level", "V", "signal", (shots,), "V")),
        remedy="widen" if unseen or ends else "narrow" if is_coarse else "",
    )


def _best_level(v: Values) -> float:
    """Where the tails of the two edges are equal. It keeps further from the softer edge.

    A sharp edge has no tail, but drifts as the other does. So neither counts as much sharper.
    """
    rise, fall = (v[key] + (v["end"] - v["start"]) / 8 for key in ("rise", "fall"))
    return (v["start"] * fall + v["end"] * rise) / (rise + fall)


class Clouds(NamedTuple):
    """The shots of even and odd pairs, fitted along `axis` in the sensor's plane."""

    solution: Solution
    edges: np.ndarray
    axis: complex
    aside: float

    @classmethod
    def of(cls, quiet: np.ndarray, stirred: np.ndarray) -> "Clouds":
        """Both hold even and odd shots in unknown shares, so no gate needs to be calibrated."""
        shots = np.concatenate([quiet, stirred])
        axis = axis_between(quiet, stirred)
        low, high = np.real(quiet / axis), np.real(stirred / axis)
        apart = high.mean() - low.mean()
        if apart < _CLEAR_SIGMAS * math.sqrt(low.var() / len(low) + high.var() / len(high)):
            raise Unfittable(no_signal("a pulse on the spin does not change the sensor's signal"))
        even = float(np.median(low))
        width = max(even - float(np.quantile(low, 0.1587)), 1e-3 * apart)
        # The shots that the pulse adds are odd ones.
        top = np.sort(high)
        excess = np.searchsorted(np.sort(low), top) / len(low) - np.arange(len(top)) / len(top)
        odd = max(float(np.median(top[excess.argmax() :])), even + apart)
        bins = int(np.clip(2 * (odd - even) / width + 16, _BINS, 5 * _BINS))
        edges = np.linspace(even - 4 * width, odd + 4 * width, bins + 1)

        def model(v: Values) -> np.ndarray:
            zero, one = np.diff(_below(v, edges))
            return (zero + np.outer([v["quiet"], v["stirred"]], one - zero)).ravel()

        free = {
            "even": Free(even, width / 10, high=even + width),
            "odd": Free(odd, width / 10, even + apart / 2),
            "width": Free(width, width / 10, width / 10),
            "quiet": Free(0.03, 0.01, 0, 0.5),
            "stirred": Free(min(apart / (odd - even), 0.95), 0.01, 0, 1),
            **dict.fromkeys(("even_decay", "odd_decay"), Free(0.02, 0.01, 0, 3)),
        }
        taken = np.repeat([len(low), len(high)], len(edges) - 1)
        counts = np.concatenate([np.histogram(each, edges)[0] for each in (low, high)])
        solution = solve(model, free, Observed(counts / taken, taken))
        return cls(solution, edges, axis, float(np.mean(np.imag(shots / axis))))

    @property
    def threshold(self) -> Estimate:
        return self.solution.derived(_threshold, "V")

    @property
    def fidelity(self) -> Estimate:
        """The mean chance that an even and an odd pair are read as such."""
        at = self.threshold.value
        return self.solution.derived(lambda v: 1 - sum(_errors(v, at)) / 2)

    @property
    def is_resolved(self) -> bool:
        v = self.solution.values
        return v["odd"] - v["even"] > _RESOLVED * v["width"] and v["stirred"] > _LEAST_SHARE

    @property
    def discriminator(self) -> Discriminator:
        ends, at = [self.solution.values[key] for key in ("even", "odd")], self.threshold.value
        return Discriminator(
            centres=tuple(complex(each, self.aside) * self.axis for each in ends),
            biases=(0.0, (at - ends[1]) ** 2 - (at - ends[0]) ** 2),
        )

    def fit(self) -> Fit:
        solution, at = self.solution, self.threshold.value
        values = {
            "threshold": self.threshold,
            "parity_fidelity": self.fidelity,
            "error_even": solution.derived(lambda v: _errors(v, at)[0]),
            "error_odd": solution.derived(lambda v: _errors(v, at)[1]),
            "separation": solution.derived(lambda v: (v["odd"] - v["even"]) / v["width"]),
            "odd_after_loading": solution.estimate("quiet"),
        }
        blurred = Rejection(
            "the signals of even and odd pairs do not form two clouds",
            "Lengthen the `acquire` of the `measure` steps, or make the sensor more sensitive",
        )
        fit = rejected(judged("", solution, values), None if self.is_resolved else blurred)
        x, series = (self.edges[1:] + self.edges[:-1]) / 2, list[Points | Curve]()
        found, fitted = solution.data.y.reshape(2, -1), solution.fitted.reshape(2, -1)
        for label, y, curve in zip(("as loaded", "after a pulse"), found, fitted, strict=True):
            series += Points(label, x[y > 0], y[y > 0]), Curve(label, x, curve)
        panel = Panel(
            "",
            "signal, from even towards odd",
            "V",
            "share of the shots",
            tuple(series),
            log_y=True,
            y_range=(found[found > 0].min() / 2, 2 * found.max()),
            marks=(at,),
        )
        return replace(fit, panels=(panel,))


def _below(v: Values, signals: np.ndarray) -> np.ndarray:
    """For an even and an odd pair, the chance of a signal under each of these.

    A pair may decay into the other cloud at any moment of the window, and then lands between the
    two. Which of them is the blocked one depends on the sample, so both may.
    """
    moments, found = np.linspace(0, 1, _MOMENTS + 1), []
    for own, other in ("even", "odd"), ("odd", "even"):
        left = np.exp(-v[f"{own}_decay"] * moments)
        stayed = np.r_[(moments[1:] + moments[:-1]) / 2, 1]
        centres = v[other] + stayed * (v[own] - v[other])
        chances = np.r_[-np.diff(left), left[-1]]
        found.append(special.ndtr((signals[:, None] - centres) / v["width"]) @ chances)
    return np.array(found)


def _errors(v: Values, threshold: float) -> tuple[float, float]:
    even, odd = _below(v, np.array([threshold]))[:, 0]
    return 1 - even, odd


def _threshold(v: Values) -> float:
    """Where the two clouds are equally dense, which gives the fewest errors."""
    edges = np.linspace(v["even"], v["odd"], _THRESHOLDS)
    even, odd = np.maximum(np.diff(_below(v, edges)), 1e-13)
    # The small slope picks the middle of a gap that neither cloud reaches.
    odds = np.maximum.accumulate(np.log(odd / even)) + np.linspace(-1e-6, 1e-6, len(odd))
    return float(np.interp(0, odds, (edges[1:] + edges[:-1]) / 2))


def fit_duration(windows: np.ndarray, quiet: np.ndarray, stirred: np.ndarray) -> Fit:
    """The shortest of the rising `windows` whose fidelity is as good as any.

    Noise averages out over a long window, and the blocked state decays in it.
    """
    found, refusal = dict[float, Estimate](), None
    for window, *shots in zip(windows.tolist(), quiet, stirred, strict=True):
        try:
            fit = Clouds.of(*shots).fit()
        except Unfittable as error:
            fit = Fit(reason=error.reason)
        refusal = fit.reason or refusal
        found |= {window: fit.values["parity_fidelity"]} if fit.ok else {}
    if not found:
        return Fit(reason=refusal or "", remedy="widen")
    x, (y, errors) = (
        np.array(list(found)),
        np.array([(1 - e.value, e.error) for e in found.values()]).T,
    )
    # Each window counts with the error that it is sure to reach, so that luck does not choose.
    best = int(np.argmax(y + errors <= 1.05 * np.min(y + errors) + _NEGLIGIBLE))
    reason = ""
    if x[best] in (windows[0], windows[-1]) and (x[best] == windows[-1] or y[best] > _NEGLIGIBLE):
        way = "Lengthen" if x[best] == windows[-1] else "Shorten"
        reason = Rejection(
            f"the best window lies at the edge of the sweep, at {show(x[best], 's')}",
            f"{way} the `acquire` of the `measure` steps",
            Cause.TOO_SHORT,
        )
    half_step = x[best] * (math.sqrt(windows[1] / windows[0]) - 1)
    values = {
        "readout_window": Estimate(float(x[best]), half_step, "s"),
        "parity_fidelity": found[x[best]],
    }
    points = (Points("", x, np.maximum(y, _NEGLIGIBLE / 10), errors),)
    panel = Panel("", "window", "s", "error", points, log_x=True, log_y=True, marks=(x[best],))
    return Fit(values=values, reason=reason, remedy="widen" if reason else "", panels=(panel,))
