"""When a tone arrives in a trace: it may jump, or ring up from nothing, or do some of each."""

import math
from dataclasses import replace

import numpy as np

from qeed_lab.fitting.causes import Cause, Rejection, no_signal
from qeed_lab.fitting.curves import Unfittable
from qeed_lab.fitting.least_squares import Free, Values
from qeed_lab.fitting.resonators.response import solve_mixed
from qeed_lab.fitting.results import Estimate, Fit, rejected, warned
from qeed_lab.plots.panels import Curve, Panel, Points
from qeed_lab.units import show

_BINS, _FEWEST_SAMPLES = 200, 32
_TONE_CHI2 = 100
_VAGUE = 0.03
_FAR_NODES = 20
# In 1/s. Ringing that died away any faster could stand in for a later edge.
_FASTEST = math.pi * 20e6


def binned(values: np.ndarray, size: int) -> np.ndarray:
    """Means of `size` rows at a time."""
    count = len(values) // size
    return values[: count * size].reshape(count, size, *values.shape[1:]).mean(axis=1)


def _shapes(since: np.ndarray, duration: float, rate: complex, edge: float) -> np.ndarray:
    """What passes the resonator by, and what rings in it. The tone's edges last for `edge`."""
    times = np.stack([since, since - duration])
    direct = np.clip(times / edge + 1, 0, 1)
    ringing = -np.expm1(-rate * np.maximum(times + edge / 2, 0))
    return np.stack([direct[0] - direct[1], ringing[0] - ringing[1]], axis=-1)


def _search(
    times: np.ndarray, slow: np.ndarray, offset: np.ndarray, duration: float
) -> tuple[float, complex]:
    """The best arrival and rate of ringing on a grid. `offset` is how a constant input looks."""
    step, offset = times[1] - times[0], offset / (np.linalg.norm(offset) + 1e-12)
    fastest = min(0.5 / step, _FASTEST)
    lags, best = np.arange(len(times)), (-1.0, 0.0, 0j)
    turns = np.concatenate(
        [[0], *(side * np.geomspace(2 / duration, 2 / step, 5) for side in (1, -1))]
    )
    for rate in (
        np.add.outer(np.geomspace(min(2 / duration, fastest / 4), fastest, 3), 1j * turns)
        .ravel()
        .tolist()
    ):
        table = _shapes(np.arange(-len(lags), len(lags)) * step, duration, rate, step)
        shapes = table[lags - lags[:, None] + len(lags)]
        shapes = shapes - offset[:, None] * (offset.conj() @ shapes)[:, None]
        adjoint = shapes.conj().swapaxes(1, 2)
        overlaps = (adjoint @ slow)[..., None]
        solved = np.linalg.solve(adjoint @ shapes + 1e-9 * np.eye(2), overlaps)
        explained = np.sum(overlaps.conj() * solved, axis=(1, 2)).real
        if explained.max() > best[0]:
            best = explained.max(), times[explained.argmax()], rate
    return best[1] - step / 2, best[2]


def fit_arrival(times: np.ndarray, volts: np.ndarray, frequency: float, duration: float) -> Fit:
    """`times` count from when a tone of this IF and duration left the AWG."""
    if len(times) < _FEWEST_SAMPLES:
        raise Unfittable(
            Rejection(f"too short a trace: it has {len(times)} samples", cause=Cause.TOO_SHORT)
        )
    step, size = float(times[1] - times[0]), math.ceil(len(times) / _BINS)
    carrier = np.exp(1j * math.tau * frequency * times)

    def columns(v: Values, edge: float = step) -> np.ndarray:
        """A mixer's image and a digitiser's offset are in the trace too."""
        rate = complex(v["damping"], v["turning"])
        tone = _shapes(times - v["arrival"], duration, rate, edge) * carrier[:, None]
        return np.column_stack([tone, tone.conj(), np.ones(len(times))])

    def residuals(arrival: float) -> np.ndarray:
        """With the ringing's rate free to first order, since it can stand in for a later edge."""
        at = values | {"arrival": arrival}
        basis = columns(at)
        slopes = (columns(at | {"damping": at["damping"] + 1e-3 / duration}) - basis)[:, 1:4:2]
        basis = np.column_stack([basis, 1e3 * slopes])
        gram, overlaps = basis.conj().T @ basis, basis.conj().T @ volts
        return volts - basis @ np.linalg.lstsq(gram, overlaps, rcond=1e-12)[0]

    coarse, slow = binned(times, size), binned((volts - volts.mean()) / carrier, size)
    arrival, rate = _search(coarse, slow, binned(1 / carrier, size), duration)
    free = {
        "arrival": Free(arrival, size * step),
        "damping": Free(rate.real, 1 / duration, min(0.2 / duration, rate.real), _FASTEST),
        "turning": Free(rate.imag, 1 / duration, -1 / step, 1 / step),
    }
    # With soft edges, since the cost of a sharp one has a minimum at every sample.
    found = solve_mixed(lambda v: columns(v, size * step), free, volts)
    values = found.solution.values
    # The cost has a corner at every sample too, so its slope would give an error that depends on
    # rounding. The likelihood is summed instead: by half samples nearby, and coarsely further out.
    far = np.geomspace(4 * size, max(duration / step / 2, 8 * size), _FAR_NODES)
    halves = np.union1d(np.arange(4 * size), np.rint(far))
    middle = round(2 * (values["arrival"] - times[0]) / step)
    near = times[0] + step / 2 * (middle + np.union1d(-halves, halves))
    costs = np.array([np.linalg.norm(residuals(t)) ** 2 for t in near.tolist()])
    left, widths = residuals(near[costs.argmin()]), np.gradient(near)
    # A filter before the digitiser makes neighbouring samples alike, so bins give the noise.
    variance = size * float(np.mean(np.abs(binned(left / carrier, size)) ** 2)) / 2
    variance = max(variance, 1e-12 * float(np.var(volts)), 1e-60)
    chances = widths * np.exp((costs.min() - costs) / (2 * variance))
    arrival = float(np.average(near, weights=chances))
    spread = np.average((near - arrival) ** 2 + widths**2 / 12, weights=chances)
    error = math.sqrt(spread + step**2 / 4)
    flight = Estimate(arrival, error, "s")
    gain = (len(volts) * np.var(volts) - costs.min()) / variance

    offset = found.coefficients[-1]
    shown, model = (np.abs(binned((v - offset) / carrier, size)) for v in (volts, volts - left))
    fit = Fit(values={"time_of_flight": flight})
    fit = rejected(fit, _fault(flight, gain, times, duration))
    series = (Points("", coarse, shown, None, model), Curve("", coarse, model))
    marks = (flight.value, flight.value + duration) if fit.ok else ()
    panel = Panel("", "time since the tone was sent", "s", "magnitude", series, "V", marks=marks)
    vague = Rejection("the tone's edge is faint", "Take more shots, or move the tone")
    return warned(replace(fit, panels=(panel,)), vague * (fit.ok and error > _VAGUE * duration / 3))


def _fault(flight: Estimate, gain: float, times: np.ndarray, duration: float) -> str | None:
    if not gain > _TONE_CHI2:
        return no_signal(
            f"no tone arrives within {show(times[-1], 's', 3)}",
            "Check the cables and the LO, or try more shots, a stronger tone or a larger `span`",
        )
    if flight.value < -3 * flight.error - (times[1] - times[0]):
        return Rejection(
            "the tone arrives before it is sent", "Check the marker's delay and trigger_latency"
        )
    if flight.error > _VAGUE * duration:
        return Rejection(
            "the tone's edge is lost in the noise", "Take more shots, or move the tone"
        )
    if flight.value > times[-1] - min(duration, 0.1 * np.ptp(times)):
        return Rejection(
            "too short a trace: the tone arrives at its end",
            "Give a larger `span`",
            cause=Cause.TOO_SHORT,
        )
    return None
