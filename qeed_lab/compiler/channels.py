"""What an AWG's ports ask of its channels: levels, limits, delays and filters."""

from collections.abc import Mapping

from qeed_lab.compiler.predistortion import Inverse, inverse_of
from qeed_lab.compiler.program import AwgLimits, ChannelSettings, Output, played_delays
from qeed_lab.device.ports import AnaloguePort, BasebandPortSettings, MarkerPortSettings
from qeed_lab.device.setup import AwgView
from qeed_lab.errors import InputError, located
from qeed_lab.pulses.line_response import load_line_response
from qeed_lab.pulses.pulse import whole_samples
from qeed_lab.units import show

_NEGLIGIBLE_IDLE = 1e-3


class ChannelPlan:
    """All by channel number, for the channels that a port uses.

    `delays` are in samples, and hold the lead that the filters need. They pass the channels' own
    by `shift`. `skew` samples after an event, every channel has settled.
    """

    def __init__(
        self,
        setup: AwgView,
        channels: Mapping[int, ChannelSettings],
        limits: AwgLimits,
        offset_step: float | None = None,
    ) -> None:
        self.resting: dict[int, float] = {}
        self.voltage_limits: dict[int, float] = {}
        self.labels: dict[int, str] = {}
        self.settings: dict[int, ChannelSettings] = {}
        self.held = frozenset[int]()
        self.notes: tuple[str, ...] = ()
        markers = self._take_ports(setup, channels, limits, offset_step)
        self.settings = dict(sorted(self.settings.items()))
        self.outputs = {
            n: Output(c.amplitude, c.offset, limits.bits - markers[n] * limits.markers_cost_bits)
            for n, c in self.settings.items()
        }
        delays, rounded = played_delays(self.settings, setup.sample_rate)
        self.notes += rounded
        self.inverses = {
            number: self._inverse(number, setup.sample_rate)
            for number, channel in self.settings.items()
            if channel.line_response
        }
        # Every channel waits for the filter that needs to start earliest.
        lead = max((inverse.lead for inverse in self.inverses.values()), default=0)
        tail = max((inverse.tail for inverse in self.inverses.values()), default=0)
        self.delays = {number: lead + delay for number, delay in delays.items()}
        first = next(iter(self.settings))
        self.shift = self.delays[first] - whole_samples(
            self.settings[first].delay, setup.sample_rate
        )
        self.skew = max(self.delays.values()) + tail

    def _take_ports(
        self,
        setup: AwgView,
        channels: Mapping[int, ChannelSettings],
        limits: AwgLimits,
        offset_step: float | None,
    ) -> dict[int, int]:
        """Returns each channel's highest marker."""
        markers = dict.fromkeys(channels, 0)
        for name, port in setup.own_ports.items():
            if isinstance(port, MarkerPortSettings):
                _check_exists(name, port.channel, port.marker, channels, limits)
                markers[port.channel] = max(markers[port.channel], port.marker)
                self.resting.setdefault(port.channel, 0.0)
                self.settings.setdefault(port.channel, channels[port.channel])
                self.labels.setdefault(port.channel, f"channel {port.channel}")
                continue
            for number, level in port.resting.items():
                _check_exists(name, number, 0, channels, limits)
                self.resting[number], self.voltage_limits[number] = level, port.max_voltage
                self.labels[number] = f"channel {number}" + f" ({name})" * (name in setup.ports)
                self.settings[number] = channels[number]
                if port.line_response:
                    self._take_line(name, number, port.line_response, port.max_boost)
            if isinstance(port, BasebandPortSettings):
                self._hold_idle(name, port, name in setup.ports, offset_step)
            elif offset_step:
                self._hold_null(port.resting)
            self._check_at_rest(port)
        return markers

    def _check_at_rest(self, port: AnaloguePort) -> None:
        """An output that is on and is not playing puts out its offset, which no sample shows."""
        kind = "idle_voltage" if isinstance(port, BasebandPortSettings) else "mixer offset"
        for number, level in port.resting.items():
            for what, volts in (kind, level), ("offset", self.settings[number].offset):
                if abs(volts) > port.max_voltage:
                    raise InputError(
                        f"{self.labels[number]} would rest at its {what} of {show(volts, 'V', 6)}, "
                        f"over the max_voltage of {show(port.max_voltage, 'V', 6)}. Correct either."
                    )

    def _take_line(self, name: str, number: int, response: str | float, boost: float) -> None:
        if self.settings[number].line_response:
            raise InputError(
                f"both {name} and its channel {number} have a line_response. Keep one."
            )
        self.settings[number] = self.settings[number].changed(
            line_response=response, max_boost=boost
        )

    def _hold_idle(
        self, name: str, port: BasebandPortSettings, is_named: bool, step: float | None
    ) -> None:
        """Only an analogue offset outlasts the program. A coupler's own channel keeps its range."""
        number, idle = port.channel, port.idle_voltage
        offset = self.settings[number].offset
        if step and is_named and not offset:
            offset = round(round(idle / step) * step, 12) + 0.0
            self.settings[number] = self.settings[number].changed(offset=offset)
        if step and (is_named or idle) and abs(offset - idle) <= step * 0.501:
            self.held |= {number}
        elif abs(idle) > _NEGLIGIBLE_IDLE and is_named:
            why = f"channel {number} has another offset" if step else "its AWG has no offset"
            self.notes += (f"{name} leaves its idle level between batches, since {why}",)

    def _hold_null(self, levels: Mapping[int, float]) -> None:
        """A mixer's port stays on where the channel's own offset is nearer its null than 0 V."""
        offsets = {number: self.settings[number].offset for number in levels}
        self.held |= {n for n, level in levels.items() if abs(offsets[n] - level) < abs(level)}

    def _inverse(self, number: int, rate: float) -> Inverse:
        channel = self.settings[number]
        with located(f"channel {number}: line_response"):
            line = load_line_response(channel.line_response)
        inverse = inverse_of(line, rate, channel.max_boost)
        if inverse.bounded_above is not None:
            above = show(inverse.bounded_above, "Hz", 3)
            self.notes += (
                f"max_boost keeps channel {number}'s line from being undone above {above}",
            )
        return inverse


def _check_exists(
    name: str, number: int, marker: int, channels: Mapping[int, ChannelSettings], limits: AwgLimits
) -> None:
    if number not in channels or marker > limits.markers:
        raise InputError(
            f"the station uses channel {number}{f', marker {marker}' if marker else ''} for "
            f"{name}, but the AWG has {len(channels)} channels with {limits.markers} markers each. "
            "Use one of those, or put that port on a second AWG."
        )
