"""Which sequencer plays what on which outputs, and the module's settings that go with that."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

from qeed_lab.compiler.channels import ChannelPlan
from qeed_lab.compiler.program import AwgLimits, ChannelSettings
from qeed_lab.device.ports import (
    BasebandPortSettings,
    Carrier,
    IqPortSettings,
    MarkerPortSettings,
    Mixer,
    Port,
    channels_of,
)
from qeed_lab.device.setup import AwgView
from qeed_lab.device.wiring import READOUT_MARKER
from qeed_lab.errors import InputError, located
from qeed_lab.instruments.qblox.integration import reading_module
from qeed_lab.instruments.qblox.lanes import (
    DriveLane,
    InputLane,
    Lane,
    LevelLane,
    LevelPath,
    MarkerBit,
    MarkerLane,
)
from qeed_lab.instruments.qblox.models import RATE, Model
from qeed_lab.units import show

P = TypeVar("P", bound=Port)

_LO_RANGE = 2e9, 18e9
# Whatever an earlier user left in these would change what is played.
_PLAIN = {
    "mod_en_awg": True,
    "nco_phase_offs": 0.0,
    **{f"gain_awg_path{path}": 1.0 for path in (0, 1)},
    **{f"offset_awg_path{path}": 0.0 for path in (0, 1)},
    **{f"cont_mode_en_awg_path{path}": False for path in (0, 1)},
    **{f"upsample_rate_awg_path{path}": 0 for path in (0, 1)},
}
_NO_CORRECTION = {"mixer_corr_gain_ratio": 1.0, "mixer_corr_phase_offset_degree": 0.0}
_EXTERNAL_MIXER = ("mixer_gain", "mixer_phase", "mixer_offset_i", "mixer_offset_q", "invert_q")
# A threshold that an earlier user set up would otherwise raise markers and send triggers.
_ACQUIRING = {
    "demod_en_acq": True,
    "nco_prop_delay_comp_en": False,
    "thresholded_acq_marker_en": False,
    "thresholded_acq_trigger_en": False,
}


@dataclass(frozen=True)
class Wiring:
    """`parameters` are the module's, set on upload.

    Its `offsets` hold only while it plays, but those of the `held` channels outlast a pause.
    """

    model: Model
    lanes: Mapping[int, Lane]
    parameters: Mapping[str, Any]
    offsets: Mapping[str, float]
    held: frozenset[int]
    notes: tuple[str, ...]
    markers: Mapping[int, int]
    """The `set_mrk` bit of each marker in use, by its number on the front panel."""

    @property
    def module_settings(self) -> dict[str, Any]:
        return {**self.parameters, **{f"marker{n - 1}_inv_en": False for n in self.markers}}

    @property
    def routes(self) -> list[str]:
        """The `connect_out` settings of the outputs in use."""
        each = (pair for lane in self.lanes.values() for pair in lane.connections.items())
        return sorted({name for name, path in each if path != "off"})


def offset_name(channel: int) -> str:
    return f"out{channel - 1}_offset"


def disconnected(model: Model) -> dict[str, str]:
    return {f"connect_out{output}": "off" for output in range(model.outputs)}


def ports_of(setup: AwgView, kind: type[P]) -> dict[str, P]:
    return {name: port for name, port in setup.own_ports.items() if isinstance(port, kind)}


class Switchboard:
    """Refuses ports that the module cannot serve, and shares its `sequencers` among the others."""

    def __init__(
        self,
        model: Model,
        setup: AwgView,
        channels: Mapping[int, ChannelSettings],
        limits: AwgLimits,
        sequencers: Sequence[int],
        attenuation: int | None,
    ) -> None:
        if setup.sample_rate != RATE:
            rate = show(setup.sample_rate, "S/s")
            raise InputError(f"sample_rate is {rate}, but a {model.name} runs at 1 GS/s only.")
        for name, port in setup.own_ports.items():
            with located(name):
                _check_port(model, port, channels, setup)
        self._model, self._setup, self._sequencers = model, setup, sequencers
        self._bits = _marker_bits(model, ports_of(setup, MarkerPortSettings))
        self._plan = ChannelPlan(setup, channels, limits, model.offset_step)
        self._mixers = ports_of(setup, IqPortSettings)
        self._parameters: dict[str, Any] = {}
        self._offsets: dict[str, float] = {}
        for name, port in setup.own_ports.items():
            if not model.is_rf and not isinstance(port, MarkerPortSettings):
                self._offsets |= {offset_name(n): volts for n, volts in port.resting.items()}
            elif isinstance(port, IqPortSettings):
                with located(name):
                    skewed = self._is_skewed(port)
                    self._parameters |= _rf_parameters(model, port, skewed, attenuation)
        self.listens = reading_module(setup) == setup.awg
        if self.listens:
            _check_can_listen(model, setup)

    def wiring(self, voices: Mapping[str, int], inputs: Mapping[str, int]) -> Wiring:
        """`voices` has the most tones at once on each I/Q port, and 1 for a baseband port in use.

        `inputs` has the sequencers that acquire for each qubit. Ports share a sequencer only if
        they must, since they then share its memory and its pace.
        """
        carriers = (c for c in self._setup.carriers.values() if c.port in self._mixers)
        drives = [lane for carrier in carriers for lane in self._drive_lanes(carrier, None)]
        for name in self._mixers:
            for voice in range(voices.get(name, 0)):
                drives += self._drive_lanes(Carrier(name, name, 0.0), voice)
        levels = [name for name in ports_of(self._setup, BasebandPortSettings) if name in voices]
        listening = self._input_lanes(inputs)
        raised = self._setup.wiring.aliases[READOUT_MARKER] if listening else None
        markers = [name for name in self._bits if name != raised]
        room = len(self._sequencers) - len(drives) - len(listening)
        by_level = _grouped(levels, room - len(markers), 2)
        by_marker = _grouped(markers, room - len(by_level), len(markers))
        lanes = [*drives, *map(self._level_lane, by_level), *map(self._marker_lane, by_marker)]
        # With nothing to play, one still keeps time.
        lanes = [*lanes, *listening] or [self._marker_lane([])]
        if len(lanes) > len(self._sequencers):
            acquiring = f"{len(listening)} to acquire, two for a qubit with complex weights, "
            raise InputError(
                f"the sequence needs {len(lanes)} sequencers, but may use {len(self._sequencers)}: "
                f"{len(drives)} for qubits and for tones that overlap, of which each takes two if "
                f"its mixer or its delays are unbalanced, {acquiring if listening else ''}"
                f"{len(by_level)} for baseband ports and "
                f"{len(by_marker)} for markers. List more under `sequencers`, or put a port on a "
                "second AWG."
            )
        numbered = {
            number: replace(lane, connections={**disconnected(self._model), **lane.connections})
            for number, lane in zip(self._sequencers, lanes, strict=False)
        }
        plan, ports = self._plan, ports_of(self._setup, MarkerPortSettings)
        bits = {ports[name].marker: bit for name, bit in self._bits.items()}
        settings = self._parameters, self._offsets
        # A mixer's null is an analogue offset here, so it can stay on as an idle level does.
        nulls = {n for port in self._mixers.values() for n, volts in port.resting.items() if volts}
        return Wiring(self._model, numbered, *settings, plan.held | nulls, plan.notes, bits)

    def _is_skewed(self, port: Mixer) -> bool:
        return self._plan.delays[port.i_channel] != self._plan.delays[port.q_channel]

    def _drive_lanes(self, carrier: Carrier, voice: int | None) -> list[DriveLane]:
        """An unbalanced pair gets a sequencer for each output.

        That is exact, takes a delay between I and Q, and leans on no convention of the vendor's
        own mixer correction.
        """
        port = self._mixers[carrier.port]
        i, q = port.i_channel, port.q_channel

        def lane(paths: Mapping[int, str], factor: complex) -> DriveLane:
            return DriveLane(
                parameters={**_PLAIN, **_NO_CORRECTION},
                connections={f"connect_out{n - 1}": path for n, path in paths.items()},
                delay=self._plan.delays[min(paths)],
                carrier=carrier,
                voice=voice,
                channels=tuple(paths),
                factor=factor,
            )

        pair = lane({i: "I", q: "Q"}, 1)
        if self._model.is_rf:
            route, switch = {f"connect_out{i // 2}": "IQ"}, self._model.switch_bits[i // 2]
            return [replace(pair, parameters=_PLAIN, connections=route, held_bits=switch)]
        if self._is_skewed(port) or port.mixer_gain != 1 or port.mixer_phase:
            q_gain = (-1 if port.invert_q else 1) / (port.mixer_gain * math.cos(port.mixer_phase))
            return [
                lane({i: "I"}, 1 - 1j * math.tan(port.mixer_phase)),
                lane({q: "I"}, -1j * q_gain),
            ]
        # Crossing the paths of i (I + iQ) gives I - iQ.
        return [lane({i: "Q", q: "I"}, 1j) if port.invert_q else pair]

    def _level_lane(self, names: list[str]) -> LevelLane:
        ports, (delay, skews) = ports_of(self._setup, BasebandPortSettings), self._delays(names)
        paths = tuple(LevelPath(name, ports[name], skews[name]) for name in names)
        routes = zip(paths, "IQ", strict=False)
        return LevelLane(
            parameters={**_PLAIN, **_NO_CORRECTION, "mod_en_awg": False},
            connections={f"connect_out{path.port.channel - 1}": side for path, side in routes},
            delay=delay,
            paths=paths,
            reach=self._model.amplitude / 2,
        )

    def _input_lanes(self, inputs: Mapping[str, int]) -> list[InputLane]:
        """Windows count from the readout's marker, so they have its delay."""
        if not inputs:
            return []
        marker = self._setup.wiring.aliases[READOUT_MARKER]
        routes = {"connect_acq_I": "in0", "connect_acq_Q": "in1"}
        routes = {"connect_acq": "in0"} if self._model.is_rf else routes
        jobs = [(qubit, part) for qubit, count in inputs.items() for part in range(count)]
        return [
            InputLane(
                parameters={**_PLAIN, **_ACQUIRING, **routes},
                delay=self._delays([marker])[0],
                qubit=qubit,
                part=part,
                marker_bit=0 if number else self._bits[marker],
            )
            for number, (qubit, part) in enumerate(jobs)
        ]

    def _marker_lane(self, names: list[str]) -> MarkerLane:
        delay, skews = self._delays(names)
        markers = tuple(MarkerBit(name, self._bits[name], skews[name]) for name in names)
        return MarkerLane(parameters=_PLAIN, delay=delay, markers=markers)

    def _delays(self, names: list[str]) -> tuple[int, dict[str, int]]:
        """The least of these ports' delays, and by how much each passes it."""
        delays = {k: self._plan.delays[channels_of(self._setup.own_ports[k])[0]] for k in names}
        least = min(delays.values(), default=0)
        return least, {name: delay - least for name, delay in delays.items()}


def _grouped(names: list[str], room: int, most: int) -> list[list[str]]:
    """In no more than `room` groups if it can be done with no more than `most` in each."""
    count = min(len(names), max(room, -(-len(names) // max(most, 1))))
    return [names[first::count] for first in range(count)]


def _check_port(
    model: Model, port: Port, channels: Mapping[int, ChannelSettings], setup: AwgView
) -> None:
    if model.is_rf and isinstance(port, BasebandPortSettings):
        raise InputError(
            f"a {model.name} has no baseband output, which levels and two-qubit gates need. Put "
            "this port on a QCM or another AWG."
        )
    for number in channels_of(port):
        if number not in channels:
            used = {n for each in setup.own_ports.values() for n in channels_of(each)}
            raise InputError(
                f"a {model.name} has channels 1 to {len(channels)}, not {number}, and the station "
                f"uses {len(used)}. Let qubits share an I/Q pair, or put a port on a second AWG."
            )
        if (channels[number].amplitude, channels[number].offset) != (model.amplitude, 0):
            raise InputError(
                f"channel {number}: a {model.name}'s range is fixed at {model.amplitude:g} V peak "
                "to peak about 0 V. Leave out `amplitude` and `offset`; max_voltage limits the "
                "output."
            )
        if channels[number].line_response or getattr(port, "line_response", None):
            raise InputError(
                f"channel {number}: line_response cannot be undone on a {model.name}, which builds "
                "its output from stored pieces. Remove it, and use the module's own output filters."
            )


def _check_can_listen(model: Model, setup: AwgView) -> None:
    if not model.has_input:
        raise InputError(f"the readout's `awg` is a {model.name}, which has no input. Name a QRM.")
    if model.is_rf and not ports_of(setup, IqPortSettings):
        raise InputError(f"a {model.name} gets its LO from an IqPort. Put the feedline on it.")


def _marker_bits(model: Model, ports: Mapping[str, MarkerPortSettings]) -> dict[str, int]:
    bits, owners = model.marker_bits, dict[int, str]()
    for name, port in ports.items():
        if port.marker > len(bits):
            raise InputError(
                f"{name}: a {model.name} has markers 1 to {len(bits)}, not {port.marker}."
            )
        if owners.setdefault(port.marker, name) != name:
            raise InputError(
                f"{owners[port.marker]} and {name} are both M{port.marker}, since a {model.name}'s "
                "markers belong to no channel. Give each another `marker`."
            )
    return {name: bits[port.marker - 1] for name, port in ports.items()}


def _rf_parameters(
    model: Model, port: Mixer, skewed: bool, attenuation: int | None
) -> dict[str, Any]:
    if (port.i_channel, port.q_channel) not in ((1, 2), (3, 4)) or skewed:
        raise InputError(
            f"on a {model.name}, i_channel and q_channel are 1 and 2 for output 1"
            f"{', or 3 and 4 for output 2' * (model.outputs > 1)}, and both have the same delay."
        )
    for key in _EXTERNAL_MIXER:
        if getattr(port, key) != Mixer.model_fields[key].default:
            raise InputError(
                f"{key} is for an external mixer: remove it. A {model.name} corrects its own, "
                "with its LO and sideband calibrations, whose results are left as they are."
            )
    if not _LO_RANGE[0] <= port.lo_frequency <= _LO_RANGE[1]:
        raise InputError(
            f"lo_frequency is {show(port.lo_frequency, 'Hz')}, but a {model.name} takes 2 to "
            "18 GHz."
        )
    output = f"out{port.i_channel // 2}"
    lo = f"{output}_in0_lo" if model.has_input else f"{output}_lo"
    parameters = {f"{lo}_freq": round(port.lo_frequency), f"{lo}_en": True}
    return parameters if attenuation is None else {**parameters, f"{output}_att": attenuation}
