"""A robust gate beside the plain one under some noise: by the model, and as measured."""

import math

import numpy as np

from qeed_lab.calibration.procedures.noise_survey import Noise
from qeed_lab.device.setup import QubitSettings
from qeed_lab.fitting.results import Estimate, Fit
from qeed_lab.fitting.rotations import NODES, WEIGHTS, Response, fast_error
from qeed_lab.plots.panels import Curve, Panel, Points
from qeed_lab.pulses import Pulse
from qeed_lab.units import show

_CLEAR_SIGMAS = 2
# Noise under this share of what is there already changes no error by much.
_SLIGHT = 0.25


def conditions(noise: Noise) -> dict[tuple[float, float], float]:
    """Weights by drive offset and amplitude, which stand for the noise that is not present."""
    reach = noise.frequency * (1 if noise.is_range else math.sqrt(3))
    offsets = [-reach, reach] if noise.is_range or noise.frequency > _SLIGHT * noise.present else []
    sides = [(offset, 1.0) for offset in offsets]
    sides += [(0.0, 1 + sign * math.sqrt(3) * noise.gain) for sign in (-1, 1) if noise.gain]
    return dict(sorted({**dict.fromkeys(sides, 1 / 6), (0.0, 1.0): 1 - len(sides) / 6}.items()))


def modelled_error(pulse: Pulse, qubit: QubitSettings, noise: Noise) -> float:
    errors = [
        Estimate(float(_coherent(pulse, qubit, noise, np.array([offset]), gain)[0]), 0)
        for offset, gain in conditions(noise)
    ]
    return _figure(errors, noise).value + fast_error(pulse, qubit)


def _coherent(
    pulse: Pulse, qubit: QubitSettings, noise: Noise, offsets: np.ndarray, gain: float = 1.0
) -> np.ndarray:
    response = Response(pulse, qubit, centre=float(np.abs(offsets).max()), gain=gain)
    return response(noise.present * NODES - offsets[:, None]).infidelity(pulse.gate) @ WEIGHTS


def _figure(errors: list[Estimate], noise: Noise) -> Estimate:
    """The worst over the conditions, or their mean."""
    if noise.is_range:
        return max(errors, key=lambda each: each.value)
    values, sigmas = np.array([(each.value, each.error) for each in errors]).T
    weights = np.array(list(conditions(noise).values()))
    # They share one reference, so their errors do not simply average down.
    return Estimate(
        float(weights @ values), math.sqrt(weights @ sigmas**2 * (1 + weights @ weights) / 2)
    )


def compared(
    qubit: QubitSettings, pulses: tuple[Pulse, Pulse], noise: Noise, described: str, measured: Fit
) -> tuple[Fit, str, bool]:
    """The figures of both, the verdict in words, and whether the robust one is clearly better."""
    count, found = len(conditions(noise)), list(measured.values.values())
    errors = found[:count], found[count : 2 * count]
    robust, plain = (_figure(each, noise) for each in errors)
    keep = plain.value - robust.value > _CLEAR_SIGMAS * math.hypot(plain.error, robust.error)
    panel = _panel(qubit, pulses, noise, errors)
    name, where = pulses[0].name, " and ".join(show(offset, "Hz", 2) for offset in panel.marks)
    text = (
        f"{name} is kept: it measures clearly better for {described}."
        if keep
        else f"The plain {pulses[0].gate} is best for {described}: {name} is not clearly better."
    )
    text += f" The two cross at a drive offset of {where}." if where else " The two do not cross."
    values = {"robust_error": robust, "plain_error": plain}
    return Fit(routine=f"robust {pulses[0].gate}", values=values, panels=(panel,)), text, keep


def _panel(
    qubit: QubitSettings,
    pulses: tuple[Pulse, Pulse],
    noise: Noise,
    errors: tuple[list[Estimate], ...],
) -> Panel:
    at, gains = np.array(list(conditions(noise))).T
    offsets, series = (
        np.linspace(-1.3, 1.3, 255) * max(at.max(), noise.present),
        list[Points | Curve](),
    )
    for pulse, own in zip(pulses, errors, strict=True):
        x, (y, sigma) = at[gains == 1], np.array([(e.value, e.error) for e in own])[gains == 1].T
        floor = np.average(y - _coherent(pulse, qubit, noise, x), weights=sigma**-2)
        series.append(
            Curve(pulse.name, offsets, _coherent(pulse, qubit, noise, offsets) + max(floor, 0))
        )
        series.append(Points(pulse.name, x, y, sigma))
    wins = series[0].y < series[2].y
    crossings = tuple(offsets[1:][wins[1:] != wins[:-1]].tolist())
    title = "Measured, and modelled on that floor"
    return Panel(
        title, "drive offset", "Hz", "error per gate", tuple(series), log_y=True, marks=crossings
    )
