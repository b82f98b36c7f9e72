"""A spectrum analyser or a diode on the output of a simulated mixer."""

import math
from typing import Annotated, Any

import numpy as np
from pydantic import Field
from qcodes.parameters import Parameter

from qeed_lab import units
from qeed_lab.device.ports import POWER
from qeed_lab.errors import InputError, InstrumentError
from qeed_lab.files.schema import Measured, Record
from qeed_lab.instruments.configured import ConfiguredInstrument, sibling
from qeed_lab.simulator.bench import SimulatedBench
from qeed_lab.simulator.bench_parts import SimulatedPart
from qeed_lab.simulator.signals import Signal
from qeed_lab.simulator.truth import TrueMixer

_OHMS = 50
_MOST_SAMPLES = 5_000_000
# Of the floor, from reading to reading.
_FLOOR_SCATTER = 0.1


class MeterSettings(Record):
    bench: str
    """The name of the SimulatedBench."""
    mixer: str
    """The simulated qubit whose drive it is on, or `feedline`."""
    frequency: Annotated[float, Measured(units.CARRIER)] = 1e9
    """What it is tuned to."""
    bandwidth: Annotated[float | None, Measured(units.BANDWIDTH)] = 1e6
    """Of its Gaussian filter, at half power. With None it is a diode, and sees everything."""
    gain: Annotated[float, Measured(units.FACTOR)] = 0.05
    """Its volts over the AWG's."""
    floor: Annotated[float, Measured(POWER)] = -90.0
    """What it reads with no signal."""
    noise: Annotated[float, Measured(units.NUMBER), Field(ge=0)] = 0.1
    """The standard deviation of a reading, in dB."""


class SimulatedPowerMeter(ConfiguredInstrument[MeterSettings]):
    """`power` is the mean in dBm over what the AWG is playing, and `watts` is the same in W."""

    settings_type = MeterSettings

    bench: Parameter
    mixer: Parameter
    frequency: Parameter
    bandwidth: Parameter
    gain: Parameter
    floor: Parameter
    noise: Parameter

    def __init__(self, name: str, **settings: Any) -> None:
        super().__init__(name, **settings)
        self.add_parameter("watts", unit="W", get_cmd=self._watts, snapshot_get=False)
        self.add_parameter("power", unit="dBm", get_cmd=self._dbm, snapshot_get=False)

    def _dbm(self) -> float:
        return 10 * math.log10(self._watts() / 1e-3)

    def _watts(self) -> float:
        own = self.settings
        bench: SimulatedBench = sibling(own.bench, f"{self.name}'s bench")
        scatter = np.exp(bench._generator().normal(0, [own.noise / 4.343, _FLOOR_SCATTER]))
        signal = own.gain**2 * self._mean_square(bench) / (2 * _OHMS)
        return float(scatter @ [signal, 1e-3 * 10 ** (own.floor / 10)])

    def _mean_square(self, bench: SimulatedBench) -> float:
        own, part = self.settings, bench.submodules.get(self.settings.mixer)
        if not isinstance(part, SimulatedPart) or not isinstance(part.settings.record, TrueMixer):
            raise InputError(f"{self.name}'s mixer must be a simulated qubit, or `feedline`.")
        mixer, strength = bench._with_lo(part.settings.record)
        volts, rate = np.zeros((2, 1)), 1.0
        if playback := bench._playbacks().get(mixer.awg):
            signals = (Signal.of(playback, n) for n in (mixer.i_channel, mixer.q_channel))
            volts, rate = np.array([*map(_one_loop, signals)]), playback.sample_rate
        spectrum = np.abs(np.fft.fft(strength * mixer.mixed(*volts), norm="forward")) ** 2
        if own.bandwidth is None:
            return float(spectrum.sum())
        apart = mixer.lo_frequency + np.fft.fftfreq(len(spectrum), 1 / rate) - own.frequency
        return float(spectrum @ 0.5 ** ((2 * apart / own.bandwidth) ** 2))


def _one_loop(signal: Signal) -> np.ndarray:
    if signal.end - signal.loop > _MOST_SAMPLES:
        raise InstrumentError(f"the simulated meter takes loops of {_MOST_SAMPLES:,} samples.")
    end = max(signal.end, signal.loop + 1)
    starts, volts = signal.between(signal.loop, end)
    return np.repeat(volts, np.diff(starts, append=end))
