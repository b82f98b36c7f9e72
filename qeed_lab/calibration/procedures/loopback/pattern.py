"""The pattern: smooth bumps on I, and then others on Q, so that neither passes for the other."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from qeed_lab.compiler.schedule import Envelope, Play
from qeed_lab.device.ports import BasebandPortSettings, IqPortSettings, MarkerPortSettings
from qeed_lab.device.wiring import READOUT_MARKER
from qeed_lab.errors import InputError
from qeed_lab.instruments.station import Bench
from qeed_lab.pulses import Pulse
from qeed_lab.pulses.shapes import Reals, Spline
from qeed_lab.runs.player import Plan, scheduler_for
from qeed_lab.sequences import Sequence

# Each row sums to 0, so a bias tee or a blocking capacitor is left uncharged.
_HEIGHTS = np.array(
    [
        [1, 1, -1, 0.5, -1, -0.5, 0, 0, 0, 0, 0, 0],
        [0, 0, 0, 0, 0, 0, 0, 1, -0.5, -0.5, -1, 1],
    ]
)
DURATION, _LEAD, _WINDOW = 1.6e-6, 1e-6, 4e-6
PERIOD = 200e-6
"""At least, so that a trace around one trigger holds the pattern once."""
# A driver that plays this many times too strong still keeps to max_voltage.
_MARGIN = 4
_MOST_VOLTS = 0.1


def bumps(times: Reals) -> Reals:
    """I and Q in two rows, with a peak of 1. `times` count from the pattern's start."""
    count = _HEIGHTS.shape[1]
    place = np.clip(times / DURATION * count, 0, count)
    return _HEIGHTS[:, np.minimum(place.astype(int), count - 1)] * np.sin(np.pi * place) ** 2


@dataclass(frozen=True)
class Pattern:
    """What a port is told to play. `rests` and `starts` are by channel, with I first.

    `starts` count from the rising edge of the readout's marker, which is high for `marker`
    seconds. That is None on a station with no readout.
    """

    port: str
    awg: str
    peak: float
    rests: dict[int, float]
    starts: dict[int, float]
    marker: float | None
    is_microwave: bool
    plan: Plan


def pattern_for(bench: Bench, name: str | None) -> Pattern:
    """No frame is played and no correction is applied, so the volts are the driver's alone."""
    setup, qubit = bench.setup, next(iter(bench.qubits))
    key, port = setup.wiring.find(name or qubit, IqPortSettings, BasebandPortSettings)
    assert not isinstance(port, MarkerPortSettings)
    if key not in setup.wiring.ports:
        raise InputError(f"{key} is a virtual gate, which has no cable. Name one of its ports.")
    awg, rests = bench.all_awgs[setup.awg_of(key)], port.resting
    room = min(
        min(port.max_voltage - abs(rest), awg.channel_settings(number).amplitude / 2)
        for number, rest in rests.items()
    )
    peak, marker = min(room / _MARGIN, _MOST_VOLTS), setup.marker
    tone = port.lo_frequency if isinstance(port, IqPortSettings) else None
    wait = marker.marker_delay if marker else 0.0
    steps = Sequence().delay(wait + _LEAD)
    steps = steps.play(_pulse(len(rests)), port=key, amplitude=peak, frequency=tone)
    branches = [steps, Sequence().acquire(wait + _WINDOW, qubit=qubit)] if marker else [steps]
    plan = Plan(Sequence(shots=200, name="loopback").parallel(*branches), readings="traces")
    plan = replace(plan, settings=_plain_settings(bench, key))
    shot = scheduler_for(plan, bench).schedule(0)
    start = next(event.start for event in shot.events if isinstance(event, Play | Envelope))
    rises, falls = (tick / setup.timebase.rate for tick in shot.marker or (0, 0))
    first = start / setup.timebase.rate - rises - _marker_delay(bench)
    starts = {number: first + awg.channel_settings(number).delay for number in rests}
    high = falls - rises if marker else None
    return Pattern(key, awg.name, peak, rests, starts, high, not awg.feeds_mixers, plan)


def _pulse(channels: int) -> Pulse:
    u = np.linspace(0, 1, 24 * _HEIGHTS.shape[1] + 1)
    i, q = bumps(u * DURATION)
    # An envelope xi is played as I + iQ = conj(xi).
    shape = Spline.through(u, i - 1j * q * (channels > 1))
    return Pulse(name="loopback", gate="X180", duration=DURATION, shape=shape)  # type: ignore[arg-type]


def _plain_settings(bench: Bench, key: str) -> dict[str, dict[str, Any]]:
    setup = bench.setup
    plain = {"mixer_gain": 1, "mixer_phase": 0, "invert_q": False}
    plain |= dict.fromkeys(("line_response", "bias_tee", "compensation_voltage"))  # type: ignore[arg-type]
    parts: dict[str, Any] = {**setup.ports, **setup.qubits}
    settings: dict[str, dict[str, Any]] = {
        name: {k: value for k, value in plain.items() if k in type(part).model_fields}
        for name, part in parts.items()
        if setup.wiring.aliases.get(name) == key
    }
    if isinstance(port := setup.wiring.outputs[key], BasebandPortSettings) and key in setup.ports:
        settings[key] |= {"attenuation": 0, "idle_voltage": port.idle_voltage}
    bare = {"prepare": [], "reset_time": PERIOD, "time_of_flight": 0}
    return settings | {name: settings.get(name, {}) | bare for name in setup.qubits}


def _marker_delay(bench: Bench) -> float:
    """A channel's `delay` moves its markers too."""
    if not bench.readout:
        return 0.0
    key, port = bench.setup.wiring.find(READOUT_MARKER, MarkerPortSettings)
    return bench.all_awgs[bench.setup.awg_of(key)].channel_settings(port.channel).delay
