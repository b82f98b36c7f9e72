"""Which mixer is calibrated, with what, and how loud its tones may be."""

from dataclasses import dataclass
from typing import Literal

from qeed_lab.calibration.options import RoutineOptions
from qeed_lab.calibration.routine import Target
from qeed_lab.device.ports import IqPortSettings, Mixer, PowerMeterEntry, PowerMeterNames
from qeed_lab.errors import InputError
from qeed_lab.fitting.facts import Facts
from qeed_lab.instruments.power_meter import PowerMeter
from qeed_lab.runs import Measurement
from qeed_lab.units import show

Fault = Literal["leakage", "image"]

_LEAST_ROOM = 2e-3
# Below this, the LO, the tone and its image cannot be told apart.
_LOWEST_IF = 5e6


class Options(RoutineOptions):
    port: str | None = None
    """The qubit's drive port, which is the default, or its `readout_port`."""
    power_meter: PowerMeterEntry = None
    """In place of the port's own."""
    rough: bool = False
    """Shorter echoes, for a first round on the qubit."""

    def check_for(self, target: Target) -> None:
        if meter := line_of(target, self).meter:
            PowerMeter(meter)


@dataclass(frozen=True)
class Line:
    """`name` is that of the port, or of a qubit that has none. `room` is the largest |I + iQ|."""

    name: str
    port: IqPortSettings
    if_frequency: float
    room: float
    meter: PowerMeterNames | None


class Round(Facts):
    updates: str
    """The name of the line, to which the session gives the result."""
    meter: str | None = None


def line_of(target: Target, options: Options) -> Line:
    qubit, wiring = target.qubit, target.setup.wiring
    name, port = wiring.find(options.port or target.name, IqPortSettings)
    meter = options.power_meter or port.power_meter
    room = 0.99 * headroom(port) * (port.max_voltage - max(map(abs, port.resting.values())))
    if name == wiring.aliases[target.name]:
        frequency, room = qubit.frequency, min(room, target.max_volts)
    elif name != qubit.readout_port or qubit.readout_frequency is None:
        raise InputError(f"{name} neither drives nor reads {target.name}. Name its `qubit`.")
    elif meter is None:
        raise InputError(f"{target.name} cannot feel {name}'s mixer. Give it a `power_meter`.")
    else:
        frequency = qubit.readout_frequency
    sharing = [
        k for k, q in target.setup.qubits.items() if wiring.aliases[k] == name and not q.port
    ]
    if set(sharing) - {name}:
        raise InputError(
            f"{' and '.join(sharing)} would keep a copy of a shared mixer's corrections. Put that "
            "mixer in an IqPort, and name it as the `port` of each qubit that it drives."
        )
    if room < _LEAST_ROOM:
        raise InputError(f"{name}'s offsets leave no room for a tone. Check them and max_voltage.")
    return Line(name, port, frequency - port.lo_frequency, room, meter)


def require_if(line: Line) -> None:
    if abs(line.if_frequency) < _LOWEST_IF:
        raise InputError(
            f"at an IF of {show(line.if_frequency, 'Hz')}, {line.name}'s LO and image lie on its "
            "tone. Move the LO, or use a `power_meter` with no `frequency`."
        )


def headroom(mixer: Mixer) -> float:
    """The |I + iQ| that is sure to stay within 1 V on both channels once it is corrected."""
    return min(mixer.mixer_gain, 1) * (1 - mixer.mixer_phase**2)


def believed_mixer(measurement: Measurement) -> IqPortSettings:
    return measurement.setup.wiring.find(Round.of(measurement).updates, IqPortSettings)[1]
