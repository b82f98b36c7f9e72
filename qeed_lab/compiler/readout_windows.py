"""What a digitiser should find after a shot's trigger: for each qubit, a tone in a window."""

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from qeed_lab.compiler.schedule import Play, Reading, Schedule, result_name
from qeed_lab.device.ports import IqPortSettings
from qeed_lab.device.setup import Setup
from qeed_lab.device.wiring import READOUT_MARKER
from qeed_lab.errors import InputError
from qeed_lab.pulses.shapes import Complexes, Reals


class ReadoutWindow(NamedTuple):
    """Times count from the rising edge of the readout's marker, and `frequency` is the IF.

    The signal is the window's mean of (I + iQ) conj(weight) exp(-2 pi i frequency (t - start)).
    `sent` is when the tone left the AWG, and `amplitude` its height there.
    """

    frequency: float
    start: float
    duration: float
    sent: float = 0.0
    amplitude: float = 0.0
    carrier: float = 0.0
    weights: tuple[complex, ...] = ()

    @property
    def end(self) -> float:
        return self.start + self.duration

    @property
    def settings(self) -> dict[str, float]:
        """All that decides where a state's signal lies: a discriminator's `made_for`."""
        steps = np.array(self.weights or (1,))
        return {
            **self.shape,
            "if_frequency": self.frequency,
            "amplitude": self.amplitude,
            "weights": float(np.abs(steps @ np.linspace(1, 2, len(steps)) + 1j)),
        }

    @property
    def shape(self) -> dict[str, float]:
        """All that decides how the states' traces differ: the weights' `made_for`."""
        flight = round(self.start - self.sent, 12)
        return {"frequency": self.carrier, "duration": self.duration, "time_of_flight": flight}

    def kernel(self, times: Reals) -> Complexes:
        """For evenly spaced samples at these times: their signal is `samples @ kernel`."""
        since = times - self.start
        inside = (since > -1e-13) & (since < self.duration - 1e-13)
        steps = np.array(self.weights or (1,), dtype=complex)
        step = np.clip((since / self.duration * len(steps) + 1e-9).astype(int), 0, len(steps) - 1)
        kernel = inside * np.conj(steps[step]) * np.exp(-1j * math.tau * self.frequency * since)
        return kernel / max(np.count_nonzero(inside), 1)


def readout_carrier(qubit: str) -> str:
    """The name of the carrier of the tone that `measure` plays for a qubit."""
    return f"{qubit}.readout"


def readout_windows_of(shares: Mapping[str, Schedule], setup: Setup) -> tuple[ReadoutWindow, ...]:
    """For each qubit of the shot's result."""
    share, found = shares[setup.awg_of(READOUT_MARKER)], _by_reading(shares, setup)
    return tuple(found[result_name(share.windows), qubit] for qubit in share.measured)


def qubits_read(readings: Iterable[Reading], setup: Setup) -> tuple[str, ...]:
    read = {each.qubit for each in readings}
    return tuple(name for name in setup.qubits if name in read)


def windows_by_trigger(
    shares: Mapping[str, Schedule], setup: Setup
) -> list[tuple[ReadoutWindow, ...]]:
    """A row for each trigger, with a window for each of the `qubits_read`.

    A qubit that a trigger does not read repeats another's window, which asks nothing new of a
    digitiser. Its signal there is not used.
    """
    share, found = shares[setup.awg_of(READOUT_MARKER)], _by_reading(shares, setup)
    rows, qubits = [], qubits_read(share.readings, setup)
    for number in range(len(share.triggers)):
        own = {each.qubit: found[each.key] for each in share.readings if each.trigger == number}
        rows.append(tuple(own.get(qubit) or next(iter(own.values())) for qubit in qubits))
    return rows


def _by_reading(
    shares: Mapping[str, Schedule], setup: Setup
) -> dict[tuple[str, str], ReadoutWindow]:
    """By name and qubit, from the samples at which each AWG really plays.

    A qubit without a `readout_port` is read in its `acquire` window: at the frequency of the one
    tone that plays in it, or else at 0 Hz.
    """
    time, marked = setup.timebase, setup.awg_of(READOUT_MARKER)

    def seconds(awg: str, sample: int) -> float:
        return (sample * time.per_sample[awg] - time.leads[awg]) / time.rate

    share, echoes = shares[marked], {}
    tones = [
        (play, seconds(awg, play.start), play.length / setup.timings[awg].sample_rate)
        for awg, own in shares.items()
        for play in own.pulses
        if play.carrier.name not in setup.qubits and not play.cancels
    ]
    for window, name in ((each, name) for each in share.windows for name in each.qubits):
        qubit, sent = setup.qubits[name], seconds(marked, window.start)
        duration = window.length / setup.timings[marked].sample_rate
        own = [tone for tone in tones if tone[1] < sent + duration and sent < sum(tone[1:])]
        if its := [tone for tone in own if tone[0].carrier.name == readout_carrier(name)]:
            own = [min(its, key=lambda tone: abs(tone[1] - sent))]
            _, sent, duration = own[0]
        if len(own) > 1 or not duration:
            raise InputError(
                f"a digitiser needs one tone or one window for {name}. Give the qubit a "
                "`readout_port`, or `measure` steps with an `acquire` and at most one tone."
            )
        sent = round(sent - seconds(marked, share.triggers[share.trigger_of(window)][0]), 14)
        echo = ReadoutWindow(0.0, sent + qubit.time_of_flight, duration, sent)
        echo = _of_tone(echo, own[0][0], setup) if own else echo
        if (weights := qubit.readout_weights) and weights.suits(echo.shape):
            echo = echo._replace(weights=weights.values)
        echoes[window.name, name] = echo
    return echoes


def _of_tone(echo: ReadoutWindow, tone: Play, setup: Setup) -> ReadoutWindow:
    lo = setup.wiring.find(tone.port, IqPortSettings)[1].lo_frequency
    frequency = tone.drive_offset
    return echo._replace(frequency=frequency, amplitude=tone.amplitude, carrier=lo + frequency)
