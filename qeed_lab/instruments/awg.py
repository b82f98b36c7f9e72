"""The contract that every waveform generator keeps."""

from abc import abstractmethod
from collections.abc import Callable, Iterable, Mapping, Set
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal

from qcodes.instrument import InstrumentChannel
from qcodes.parameters import Parameter

from qeed_lab.compiler.channels import ChannelPlan
from qeed_lab.compiler.export import WRITERS
from qeed_lab.compiler.program import AwgLimits, ChannelSettings, Compiled, Program
from qeed_lab.compiler.render import render
from qeed_lab.compiler.schedule import Schedule
from qeed_lab.device.setup import AwgView
from qeed_lab.errors import InputError, located, quoted
from qeed_lab.files.schema import Measured, Record, whole
from qeed_lab.files.text import PathLike
from qeed_lab.instruments.configured import ConfiguredInstrument
from qeed_lab.instruments.output_settings import OutputSetting, Survey
from qeed_lab.instruments.parameters import Settings
from qeed_lab.instruments.readout import Readout
from qeed_lab.units import RATE, VOLTAGE, Kind, whole_number

_TIMEOUT = Kind("a time-out", "s", "10 s", 1e-3, 1e5, signed=False, zero=False)
_LATENCY = Kind(
    "a latency", "s", "500 ns", 0, 1e-2, signed=False, largest_bare=1e-3, likely_units=("ns",)
)


class AwgSettings(Record):
    sample_rate: Annotated[float, Measured(RATE)]
    """Sent with the next upload."""
    memory: Annotated[int | None, whole(1, 2**40)] = None
    """Samples for each channel that we may fill, if fewer than the instrument has."""
    timeout: Annotated[float, Measured(_TIMEOUT)] = 10.0
    """How long to wait for a reply. Uploads and starts add to it by their work."""
    trigger: str | None = None
    """What each shot waits for: `external` or another AWG's MarkerPort. See also Qblox's `sync`."""
    trigger_latency: Annotated[float, Measured(_LATENCY)] = 0.0
    """From the trigger's rising edge to the first sample, cables included."""
    trigger_level: Annotated[float, Measured(VOLTAGE)] = 0.5
    """The threshold of the trigger input, which takes a rising edge into 50 ohm."""
    reference_clock: Literal["internal", "external"] | None = None
    """`external` locks it to 10 MHz at its reference input. Left out, it stays as it is."""


class AwgChannel(InstrumentChannel):
    """One output's settings, which are sent with the next upload that uses it."""

    amplitude: Parameter
    offset: Parameter
    delay: Parameter
    line_response: Parameter
    max_boost: Parameter

    def __init__(self, parent: "Awg", name: str, settings: ChannelSettings) -> None:
        super().__init__(parent, name)
        self.settings = Settings(self, settings)


class Awg(ConfiguredInstrument[AwgSettings]):
    """A waveform generator. Making one, setting it up and compiling for it connect to nothing."""

    settings_type = AwgSettings
    channel_count: ClassVar[int]
    writers: ClassVar[Mapping[str, Callable[[Any, PathLike], Path]]] = WRITERS
    """By file ending: how to write what `compile` returns."""
    step_grid: ClassVar[int] = 1
    shortest_step: ClassVar[int] = 0
    """In samples, for an AWG that times each pulse and wait itself."""
    follows_triggers: ClassVar[bool] = False
    """Whether it can wait for a trigger before each shot."""
    trigger_grid: ClassVar[int] = 1
    """It looks for that trigger once in this many samples."""
    plays_at_readout_marker: ClassVar[bool] = False
    """Whether it plays only readout tones, and its trigger is the readout's own marker."""
    sets_reference_clock: ClassVar[bool] = False
    """Whether `upload` applies the setting `reference_clock`."""
    feeds_mixers: ClassVar[bool] = True
    """False if it makes microwaves itself, so that a tune-up has no mixer to null."""
    is_a_stack: ClassVar[bool] = False
    """Whether it hands pulses to another control stack, which owns the channels and the readout."""
    offset_step: ClassVar[float | None] = None
    """In volts, the step of an analogue offset that stays on the output during a `pause`."""
    output_settings: ClassVar[tuple[OutputSetting, ...]] = ()
    """Every setting of the instrument that changes what comes out."""

    sample_rate: Parameter
    memory: Parameter
    timeout: Parameter
    trigger: Parameter
    trigger_latency: Parameter
    trigger_level: Parameter
    reference_clock: Parameter

    def __init__(
        self, name: str, channels: Mapping[Any, Any] | None = None, **settings: Any
    ) -> None:
        if not isinstance(channels, Mapping | None):
            raise InputError(
                f"channels: received {quoted(channels)}, but needs `1: {{...}}` lines."
            )
        given = {}
        for number, values in (channels or {}).items():
            with located(f"channels: {number}"):
                given[whole_number(number, 1, self.channel_count)] = ChannelSettings.checked(values)
        super().__init__(name, **settings)
        self._channels = {
            number: AwgChannel(self, f"ch{number}", given.get(number, ChannelSettings()))
            for number in range(1, self.channel_count + 1)
            if not self.is_a_stack
        }
        for channel in self._channels.values():
            self.add_submodule(channel.short_name, channel)

    @property
    @abstractmethod
    def limits(self) -> AwgLimits:
        """From the data sheet until `connect`, and then as the instrument reports them."""

    @property
    def own_readout(self) -> Readout | None:
        """A stack's, which needs no entry in the station."""
        return None

    def channel_settings(self, number: int) -> ChannelSettings:
        """The amplitude, offset and delay of the channel with this number."""
        if number not in self._channels:
            raise InputError(f"{self.name} has channels 1 to {self.channel_count}, not {number}.")
        return self._channels[number].settings.record

    def compile(self, schedules: Iterable[Schedule], setup: AwgView) -> Compiled:
        """Check everything and make the AWG's data; CapacityError if they would not fit.

        Each schedule is one shot's events on this AWG's ports, which are `setup.own_ports`.
        """
        return self._rendered(schedules, setup)

    @abstractmethod
    def connect(self) -> None:
        """Identify the instrument and ask its limits. Changes no setting."""

    def hold_names(self) -> set[str] | None:
        """What every process calls this instrument, so that only one at a time can hold it.

        Asked before and after `connect`, and sends nothing. With None, the driver's type and its
        address in the station file serve.
        """
        return None

    def check(self, program: Any) -> None:
        """Refuse a program that the connected instrument cannot play. Changes nothing.

        On a station with several AWGs, all are asked before any is loaded.
        """
        return

    def survey(self, program: Any) -> Survey | None:
        """Read the clock, the versions, and which `output_settings` do not suit `program`.

        It changes nothing, and refuses nothing. None if the driver has no such table.
        """
        return None

    @abstractmethod
    def upload(self, program: Any) -> None:
        """Load a program, leaving our outputs off. Touches only our own waveforms and channels.

        After a `pause`, an output that the new program holds too stays on at its idle level.
        """

    def read_back(self, program: Any) -> bool | None:
        """Whether the instrument holds exactly the uploaded `program`; None if it cannot say."""
        return None

    def still_holds(self, program: Any) -> bool:
        """Asked after each batch, in case another program has loaded something meanwhile."""
        return self.read_back(program) is not False

    def remove(self, program: Any) -> None:
        """Delete the uploaded `program` from the instrument, where that spares others' data."""
        return

    @abstractmethod
    def start(self) -> None:
        """Switch our outputs on and play from the first point.

        It returns once the AWG is running, or is ready for its first trigger.
        """

    def check_played(self) -> None:
        """Raise if something went wrong since the start, such as a lost clock or an overload.

        A run asks after each batch, before it stores the readings.
        """
        return

    def pause(self) -> None:
        """Stop between two batches. Outputs that hold an idle level stay on, and others go off."""
        self.stop()

    @abstractmethod
    def stop(self) -> None:
        """Stop what this driver has uploaded, and switch those outputs off."""

    def switch_off(self, channels: Set[int]) -> None:
        """Switch these outputs off, whichever process left them on. Changes no other setting."""
        self.stop()

    def _all_channel_settings(self) -> dict[int, ChannelSettings]:
        return {number: channel.settings.record for number, channel in self._channels.items()}

    def _rendered(self, schedules: Iterable[Schedule], setup: AwgView) -> Program:
        return render(schedules, setup, self._channels_for(setup), self.limits, self.offset_step)

    def _channels_for(self, setup: AwgView) -> dict[int, ChannelSettings]:
        return self._all_channel_settings()

    def _channel_plan(self, setup: AwgView) -> ChannelPlan:
        return ChannelPlan(setup, self._channels_for(setup), self.limits, self.offset_step)
