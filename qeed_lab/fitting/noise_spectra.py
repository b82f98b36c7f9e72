"""The spectrum of a qubit's frequency noise, from Ramsey, CPMG and relaxation in one fit.

A detuning that lasts for a whole shot is followed exactly through the pulses. What varies within
the shot acts through the filter function of the whole sequence, its pulses' own length included.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.interpolate import CubicSpline

from qeed_lab.device.setup import QubitSettings
from qeed_lab.fitting import curves
from qeed_lab.fitting.causes import Cause, Rejection
from qeed_lab.fitting.least_squares import Free, Solution, Values, judged, solve
from qeed_lab.fitting.measured import require_every_point, sweep_of_measurement
from qeed_lab.fitting.results import Estimate, Fit, rejected
from qeed_lab.fitting.rotations import Response, Turn
from qeed_lab.fitting.sweep import Sweep
from qeed_lab.plots.panels import Curve, Panel, Points
from qeed_lab.pulses import Gate, NoiseSpectrum, Pulse
from qeed_lab.runs.measurement import Measurement, believed_qubit

_EXPONENTS = np.linspace(0.3, 2.5, 12)
# In units of 1 / T2*: the detunings that are followed, and the largest spread among them.
_DETUNINGS, _MOST_SPREAD = np.linspace(-3, 3, 601), 0.6
_PIECES = 8
# White noise that is not there would cost a gate most, so it needs more evidence.
_CLEAR_SIGMAS = {"coloured": 2.0, "white": 2.5, "flip_loss": 2.5}
_EXPONENT_SHOWS, _FLATTER_SHOWS = 9, 4
# The echo's decay at the stored T2 must be 1 within this factor, or the delays were ill chosen.
_STALE = 6
_LARGEST_RELATIVE_ERROR = 0.3
_REMEASURE = "Measure `ramsey` and `echo` again, from which the delays are chosen"
_NOT_SMOOTH = "The spectrum may hold a line, or the pulses may be poor. See which trains stand out"


class _Decays:
    """Each row's signal. `coloured` is the decay that the power law gives an echo at T2."""

    def __init__(self, sweep: Sweep, qubit: QubitSettings) -> None:
        self.sweep, self.t2 = sweep, qubit.t2 or float(sweep.x.max())
        self.t2_star = qubit.t2_star or self.t2
        self.flips, self.tipped = sweep.labels["flips"], sweep.labels["tipped"] == 1
        quarter, half = (qubit.gate_pulse(Gate.parse(name)) for name in ("X90", "X180"))
        self.pulses = quarter[0], half[0]
        self._detunings = _DETUNINGS / self.t2_star
        self._held = self._held_signals(qubit)
        rows = [*zip(self.flips * self.tipped, sweep.x, strict=True), (0, self.t2_star)]
        found = np.array([_integrals(*row, *self.pulses) for row in [*rows, (1, self.t2)]])
        self._power = CubicSpline(_EXPONENTS, -np.log(found[-1, 0]))
        found /= found[-1, 0]
        self._fast = CubicSpline(_EXPONENTS, np.log(found[:-2, 0] + 1e-12), axis=1)
        self._slow = CubicSpline(_EXPONENTS, found[:-2, 1] - found[-2, 1], axis=1)

    def _held_signals(self, qubit: QubitSettings) -> np.ndarray:
        """2 P1 - 1 of each row at each static detuning."""
        quarter, half = (Response(pulse, qubit)(self._detunings) for pulse in self.pulses)
        flips, times = self.flips[:, None], self.sweep.x[:, None]
        free = (times - flips * self.pulses[1].duration) / np.maximum(2 * flips, 1)
        wait = Turn.about_z(-math.tau * self._detunings * free)
        train = wait.then(Turn(half.a, 1j * half.b)).then(wait).times(flips)
        middle = Turn(*np.where(flips, train, wait))
        last = Turn(quarter.a, quarter.b * 1j ** self.sweep.labels["quadrature"][:, None])
        p1 = np.where(self.tipped[:, None], quarter.then(middle).then(last).p1, flips * half.p1)
        return 2 * p1 - 1

    def power(self, values: Values) -> float:
        """at_1hz squared."""
        return values.get("coloured", 0) * math.exp(self._power(values.get("exponent", 1)))

    def held(self, values: Values) -> np.ndarray:
        more = values.get("coloured", 0) * self._slow(values.get("exponent", 1))
        finest = (self._detunings[1] - self._detunings[0]) ** 2 / 2
        variances = np.maximum(values["variance"] + more, finest)[:, None]
        weights = np.exp(-((self._detunings - values["detuning"]) ** 2) / (2 * variances))
        return (weights * self._held).sum(axis=1) / weights.sum(axis=1)

    def dephasing(self, values: Values) -> np.ndarray:
        """-ln of the coherence that is left by the noise which varies within a shot."""
        fast = values.get("coloured", 0) * np.exp(self._fast(values.get("exponent", 1)))
        return fast + math.pi**2 * values.get("white", 0) * self.sweep.x

    def __call__(self, values: Values) -> np.ndarray:
        relaxed, held = values["relaxation"] * self.sweep.x, self.held(values)
        lost = self.dephasing(values) + relaxed / 2 + values.get("flip_loss", 0) * self.flips
        signal = np.where(self.tipped, held * np.exp(-lost), (held + 1) * np.exp(-relaxed) - 1)
        return values["offset"] + values["amplitude"] * signal


def _integrals(flips: int, time: float, quarter: Pulse, half: Pulse) -> np.ndarray:
    """For S(f) = 1 / f^exponent at each exponent: the decay that it gives within a shot, and the
    variance of its mean over the shot."""
    whole = time + 2 * quarter.duration
    lines = [
        NoiseSpectrum(at_1hz=1.0, exponent=each).lines(whole, 4 * flips + 16)
        for each in _EXPONENTS.tolist()
    ]
    frequencies, variances = lines[0][0], np.array([each[1] for each in lines])
    held = np.sinc(frequencies * whole) ** 2
    weights = sequence_filter(frequencies, flips, time, quarter, half)
    fast = np.maximum(variances @ (weights - weights[0] * held), 0) if flips else 0 * _EXPONENTS
    return np.array([fast, variances @ held])


def sequence_filter(
    frequencies: np.ndarray, flips: int, time: float, quarter: Pulse, half: Pulse
) -> np.ndarray:
    """F(f), such that CPMG between two quarter turns decays by the integral of S(f) F(f)."""

    def transform(values: np.ndarray, start: float, length: float) -> np.ndarray:
        step = length / len(values)
        middles = start + step * (np.arange(len(values)) + 0.5)
        waves = np.exp(1j * math.tau * np.outer(frequencies, middles))
        return waves @ values * step * np.sinc(frequencies * step)

    u = (np.arange(_PIECES) + 0.5) / _PIECES
    turned, one = math.pi * (u - np.sin(math.tau * u) / math.tau), np.ones(1)
    along = transform(np.sin(turned / 2), -quarter.duration, quarter.duration)
    along += (-1) ** flips * transform(np.cos(turned / 2), time, quarter.duration)
    if not flips:
        return 2 * math.pi**2 * np.abs(along + transform(one, 0, time)) ** 2
    cell = time / flips
    wait = (cell - half.duration) / 2
    repeats = np.polyval(np.ones(flips), -np.exp(1j * math.tau * frequencies * cell))
    waits = transform(one, 0, wait) - transform(one, cell - wait, wait)
    along += repeats * (waits + transform(np.cos(turned), wait, half.duration))
    across = repeats * transform(np.sin(turned), wait, half.duration)
    return 2 * math.pi**2 * (np.abs(along) ** 2 + np.abs(across) ** 2)


def fit_noise_spectrum(measurement: Measurement) -> Fit:
    require_every_point(measurement)
    sweep = sweep_of_measurement(measurement, "delay")
    curves.require_points(sweep, 9)
    decays = _Decays(sweep, believed_qubit(measurement))
    solution, *richer = _simplest(decays)
    values = _estimates(decays, solution, *richer)
    fit = judged("", solution, values)
    fit = rejected(fit, curves.lacks_signal(solution), _flaw(decays, fit))
    fit = replace(fit, panels=(_decay_panel(decays, solution),))
    if not fit.ok:
        return fit
    return replace(fit, panels=(_spectrum_panel(decays, solution, spectrum_of(fit)), *fit.panels))


def _flaw(decays: _Decays, fit: Fit) -> Rejection | None:
    solution, found = fit.solution, fit.solution.values
    if solution.at_bound("detuning") or found["variance"] > 0.99 * solution.free["variance"].high:
        return Rejection("the Ramsey fringes are far from what was expected", _REMEASURE)
    rate = math.pi**2 * found.get("white", 0) + found["relaxation"] / 2
    if not 1 / _STALE < (echo := found.get("coloured", 0) + rate * decays.t2) < _STALE:
        return Rejection("the echo decays far from the stored t2", _REMEASURE)
    if not fit.ok:
        return Rejection(fit.finding, _NOT_SMOOTH, Cause.MISFIT)
    if not math.pi**2 * fit.values["white"].error * decays.t2 < _LARGEST_RELATIVE_ERROR * echo:
        return Rejection("too noisy to tell white noise from slow noise", "Take more shots")
    return None


def _simplest(decays: _Decays) -> tuple[Solution, Solution, Solution]:
    """The fit with only the terms that show, that with all terms, and that with a free exponent."""
    data, t2, width = decays.sweep.data, decays.t2, 1 / decays.t2_star
    untipped = ~decays.tipped & (decays.sweep.x == 0)
    low, high = (float(data.y[untipped & (decays.flips == k)].mean()) for k in (0, 1))
    size, white = float(np.ptp(data.y)) / 10, 1 / (math.pi**2 * t2)
    free = {
        "offset": Free((low + high) / 2, size),
        "amplitude": Free((high - low) / 2, size),
        "detuning": Free(0, width / 20, -width, width),
        "variance": Free(0.03 * width**2, 0.01 * width**2, 0, (_MOST_SPREAD * width) ** 2),
        "relaxation": Free(1 / decays.sweep.x.max(), 0.1 / t2, 0),
        "flip_loss": Free(0, 0.1 / max(decays.flips.max(), 1), 0),
        "white": Free(white / 5, white / 10, 0),
        "coloured": Free(0.5, 0.1, 0),
    }
    start = {name: each.start for name, each in free.items()}
    nearest = min(
        width * np.linspace(-0.9, 0.9, 13),
        key=lambda f: float(np.sum((decays(start | {"detuning": f}) - data.y) ** 2)),
    )
    free["detuning"] = replace(free["detuning"], start=nearest)
    both = best = solve(decays, free, data)

    def again(last: Solution, *without: str, **more: Free) -> Solution:
        kept = {
            k: replace(last.free[k], start=v) for k, v in last.values.items() if k not in without
        }
        return solve(decays, kept | more, data)

    for name, sigmas in _CLEAR_SIGMAS.items():
        if best.values[name] < sigmas * best.error(name):
            best = again(best, name)
    if "coloured" not in best.values:
        return best, both, both
    # A flatter power law passes for 1/f with white noise, so it is tried without that too.
    exponent = Free(1, 0.1, _EXPONENTS[0], _EXPONENTS[-1])
    sloped, alone = again(both, exponent=exponent), again(best, "white", exponent=exponent)
    if best.excess_over(alone) > (_FLATTER_SHOWS if "white" in best.values else _EXPONENT_SHOWS):
        best = alone
    if best.excess_over(sloped) > _EXPONENT_SHOWS:
        best = sloped
    return best, sloped if "exponent" in best.values else both, sloped


def _estimates(
    decays: _Decays, best: Solution, full: Solution, sloped: Solution
) -> dict[str, Estimate]:
    """The values are of the `best` fit, and their errors allow for the terms that it left out."""

    def term(function: Callable[[Values], float], unit: str = "") -> Estimate:
        found = best.derived(function, unit)
        return replace(found, error=max(found.error, full.derived(function).error))

    def static_variance(values: Values) -> float:
        own = NoiseSpectrum(at_1hz=1.0, exponent=min(values.get("exponent", 1), _EXPONENTS[-1]))
        return values["variance"] - decays.power(values) * own.spread(decays.t2_star) ** 2

    power, static = term(decays.power), term(static_variance)
    values = {
        "frequency_noise": _root(best.estimate("variance")),
        "at_1hz": _root(power),
        **(
            {"exponent": Estimate(best.values.get("exponent", 1), sloped.error("exponent"))}
            if power.value
            else {}
        ),
        "white": term(lambda v: v.get("white", 0), "Hz"),  # Hz^2/Hz, which takes no prefix
        "static": _root(static),
    }
    if static.value < 0:  # the Ramsey decay leaves no room for the slowest part of the power law
        shape = NoiseSpectrum(at_1hz=values["at_1hz"].value, exponent=values["exponent"].value)
        lowest = shape.with_spread(values["frequency_noise"].value, decays.t2_star).lowest
        values["lowest"] = Estimate(lowest, static.error / float(shape.density(lowest)), "Hz")
    values["flip_loss"] = term(lambda v: v.get("flip_loss", 0))
    values["frequency_offset"] = best.estimate("detuning", "Hz")
    if best.error("relaxation") < _LARGEST_RELATIVE_ERROR * best.values["relaxation"]:
        values["t1"] = best.derived(lambda v: 1 / v["relaxation"], "s")
    return values


def _root(variance: Estimate) -> Estimate:
    value = max(variance.value, 0)
    return Estimate(math.sqrt(value), math.sqrt(value + variance.error) - math.sqrt(value), "Hz")


def spectrum_of(fit: Fit) -> NoiseSpectrum:
    found = {key: each for key, each in fit.values.items() if key in NoiseSpectrum.model_fields}
    errors = {key: each.error for key, each in found.items()}
    return NoiseSpectrum.checked({k: each.value for k, each in found.items()} | {"errors": errors})


def _decay_panel(decays: _Decays, solution: Solution) -> Panel:
    """Points are read in alternate senses, which is taken out here."""
    sweep, values, series = decays.sweep, solution.values, list[Points | Curve]()
    signs, is_across = (
        1 - 2 * (sweep.labels["quadrature"] // 2),
        sweep.labels["quadrature"] % 2 == 1,
    )
    y, fitted = (
        signs * (np.array([sweep.y, solution.fitted]) - values["offset"]) / values["amplitude"]
    )
    groups = {
        "Ramsey": decays.tipped & (decays.flips == 0) & ~is_across,
        "its quadrature": is_across,
    }
    groups |= {
        f"CPMG {n}": decays.tipped & (decays.flips == n) for n in np.unique(decays.flips)[1:]
    }
    groups["relaxation"] = ~decays.tipped & (decays.flips == 1)
    for label, rows in groups.items():
        rows, noise = rows & (sweep.x > 0), solution.noise / abs(values["amplitude"])
        series.append(Points(label, sweep.x[rows], y[rows], noise[rows], fitted[rows]))
        series.append(Curve(label, sweep.x[rows], fitted[rows]))
    return Panel("Decays", "time", "s", "signal, readout taken out", tuple(series), log_x=True)


def _spectrum_panel(decays: _Decays, solution: Solution, spectrum: NoiseSpectrum) -> Panel:
    """A train's point lies where its filter peaks, and departs from the curve as its decay does."""
    sweep, fitted = decays.sweep, solution.fitted - solution.values["offset"]
    trains = decays.tipped & (decays.flips > 0)
    times, signal = sweep.x[trains], fitted[trains]
    frequencies, scale = decays.flips[trains] / (2 * times), 1 / (math.pi**2 * times * signal)
    modelled = spectrum.density(frequencies)
    y = modelled - scale * (sweep.y - solution.fitted)[trains]
    errors = np.abs(scale) * solution.noise[trains]
    seen = (y > 0) & (errors < modelled)
    if not seen.any():  # then the points are upper limits
        y, seen = modelled + errors, errors > 0
    reach = np.geomspace(frequencies.min() / 3, 1 / decays.pulses[1].duration, 100)
    series = (
        Points("CPMG", frequencies[seen], y[seen], errors[seen]),
        Curve("fitted", reach, spectrum.density(reach)),
    )
    title = "Spectrum" if modelled.any() else "Spectrum: upper limits"
    return Panel(title, "frequency", "Hz", "S(f) in Hz^2/Hz", series, log_x=True, log_y=True)
