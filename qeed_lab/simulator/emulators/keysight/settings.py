"""Settings that are stored and can be queried."""

from collections.abc import Callable
from typing import Any, NamedTuple

from qeed_lab.simulator.emulators.keysight.device import Channel, Device
from qeed_lab.simulator.emulators.scpi import CommandTable, ScpiError
from qeed_lab.simulator.emulators.scpi.arguments import boolean, keyword, keyword_or, number, within
from qeed_lab.simulator.emulators.scpi.headers import Converter
from qeed_lab.simulator.playback import next_start

COMMANDS = CommandTable()
TOP_VOLTS = 5.0
OPEN_CIRCUIT = 9.9e37
_SECONDS_TO_LOCK = 12.0


def _shown(value: Any) -> str | int:
    return f"{value:+.15E}" if isinstance(value, float) else value


class Setting(NamedTuple):
    """Belongs to a channel if its header has a suffix."""

    header: str
    default: Any

    def of(self, owner: Channel | Device) -> Any:
        return owner.settings.get(self.header, self.default)


def _add(
    header: str,
    converter: Converter,
    default: Any,
    *,
    check: Callable[[Device, Channel, Any], Any] | None = None,
    coupled_by: Setting | None = None,
    restarts: bool = False,
    begins: bool = False,
) -> Setting:
    """Add the command and its query. Setting one that `restarts` sends its channel to step 1.

    Setting one that `begins` counts as a start, as seen from outside. While `coupled_by` or
    tracking is on, the other channel takes the same value.
    """
    setting = Setting(header, default)

    @COMMANDS.add(header, converter)
    def write(device: Device, *arguments: Any) -> None:
        *suffix, value = arguments
        owner: Any = device.channel(*suffix) if suffix else device
        value = check(device, owner, value) if check else value
        ties = (TRACK, coupled_by or TRACK) if suffix and header.startswith(_SOURCE) else ()
        both = list(device.channels.values())
        is_tied = any(tie.of(each) != tie.default for tie in ties for each in both)
        for each in both if is_tied and setting != TRACK else [owner]:
            each.settings[header] = value
            if restarts:
                each.restart()
        if restarts or begins:
            device.started = next_start()

    @COMMANDS.add(f"{header}?")
    def read(device: Device, *suffix: int) -> str | int:
        return _shown(setting.of(device.channel(*suffix) if suffix else device))

    return setting


def into_50_ohms(load: float) -> float:
    """The volts at a 50 ohm load for each volt that is set, when it expects another."""
    return (1 + 50 / load) / 2


def check_levels(channel: Channel, amplitude: float, offset: float) -> None:
    if (abs(offset) + amplitude / 2) * into_50_ohms(LOAD.of(channel)) > TOP_VOLTS:
        raise ScpiError(-221, "amplitude and offset together exceed 5 V")
    low, high = offset - amplitude / 2, offset + amplitude / 2
    if LIMITS.of(channel) and (low < LOW_LIMIT.of(channel) or high > HIGH_LIMIT.of(channel)):
        raise ScpiError(-221, "the levels would pass the voltage limits")


def _rate(device: Device, channel: Channel, value: float) -> float:
    return within(value, 1e-6, device.specification.top_rate, "the sample rate")


def four_digits(value: float) -> float:
    return float(f"{value:.4g}")


def _amplitude(device: Device, channel: Channel, value: float) -> float:
    within(value * into_50_ohms(LOAD.of(channel)), 1e-3, 2 * TOP_VOLTS, "the amplitude")
    check_levels(channel, value, OFFSET.of(channel))
    return four_digits(value)


def _offset(device: Device, channel: Channel, value: float) -> float:
    check_levels(channel, AMPLITUDE.of(channel), value)
    return four_digits(value)


def _load(device: Device, channel: Channel, value: float | str) -> float:
    """The output stays as it is, so the volts that are shown change."""
    ohms = OPEN_CIRCUIT if isinstance(value, str) else within(value, 1, 1e4, "the load")
    if LIMITS.of(channel) and ohms != LOAD.of(channel):
        raise ScpiError(-221, "the load cannot change while voltage limits are on")
    factor = into_50_ohms(LOAD.of(channel)) / into_50_ohms(ohms)
    for level in AMPLITUDE, OFFSET:
        channel.settings[level.header] = level.of(channel) * factor
    return ohms


def _trigger_source(device: Device, channel: Channel, source: str) -> str:
    """A channel that is found waiting goes on at once, and so by itself."""
    if source == "IMM" and TRIGGER_SOURCE.of(channel) != "IMM":
        one_pass = channel.length / SAMPLE_RATE.of(channel)
        released = channel.released
        if released is None or (device.worked - released) * device.time_scale > one_pass:
            channel.began, channel.released = next_start(), device.worked
    return source


def _trigger_level(device: Device, channel: Channel, value: float) -> float:
    if not device.specification.sets_trigger_level:
        raise ScpiError(-113, "this series has no TRIGger:LEVel")
    return round(within(value, 0.9, 3.8, "the trigger level"), 1)


def _reference(device: Device, owner: Channel, source: str) -> str:
    device.spend(_SECONDS_TO_LOCK)
    if source == "EXT" and not device.reference_present:
        device.queue_error(-240, "Hardware error; no lock to the external reference")
    return source


_SOURCE = "[SOURce[n]]:"
_ARB = f"{_SOURCE}FUNCtion:ARBitrary:"
_VOLTAGE = f"{_SOURCE}VOLTage"
_SHAPES = keyword("SINusoid", "SQUare", "TRIangle", "RAMP", "PULSe", "PRBS", "NOISe", "ARB", "DC")
_POLARITY = keyword("NORMal", "INVerted")

TRACK = _add(f"{_SOURCE}TRACk", keyword("ON", "OFF", "INVerted"), "OFF")
VOLTAGE_COUPLING = _add(f"{_VOLTAGE}:COUPle[:STATe]", boolean, False)
RATE_COUPLING = _add(f"{_SOURCE}RATE:COUPle[:STATe]", boolean, False)
FREQUENCY_COUPLING = _add(f"{_SOURCE}FREQuency:COUPle[:STATe]", boolean, False)

BYTE_ORDER = _add("FORMat:BORDer", keyword("NORMal", "SWAPped"), "NORM")
SYNC = _add("OUTPut:SYNC", boolean, True)
SYNC_SOURCE = _add("OUTPut:SYNC:SOURce", keyword("CH1", "CH2"), "CH1")
SYNC_MODE = _add("OUTPut[n]:SYNC:MODE", keyword("NORMal", "CARRier", "MARKer"), "NORM")
SYNC_POLARITY = _add("OUTPut[n]:SYNC:POLarity", _POLARITY, "NORM")
OUTPUT = _add("OUTPut[n]", boolean, False, begins=True)
POLARITY = _add("OUTPut[n]:POLarity", _POLARITY, "NORM")
LOAD = _add("OUTPut[n]:LOAD", keyword_or(number, "INFinity"), 50.0, check=_load)
GATING = _add("OUTPut[n]:MODE", keyword("NORMal", "GATed"), "NORM")

FUNCTION = _add(f"{_SOURCE}FUNCtion", _SHAPES, "SIN", restarts=True)
SAMPLE_RATE = _add(
    f"{_ARB}SRATe", number, 40e3, check=_rate, coupled_by=RATE_COUPLING, restarts=True
)
FILTER = _add(f"{_ARB}FILTer", keyword("NORMal", "STEP", "OFF"), "STEP", restarts=True)
ADVANCE = _add(f"{_ARB}ADVance", keyword("TRIGger", "SRATe"), "SRAT", restarts=True)
PHASES = {
    "33522B": _add(f"{_SOURCE}PHASe", number, 0.0),
    "33622A": _add(f"{_SOURCE}PHASe:ARBitrary", number, 0.0),
}
_add(f"{_SOURCE}FREQuency", number, 1e3, coupled_by=FREQUENCY_COUPLING)
FREQUENCY_MODE = _add(f"{_SOURCE}FREQuency:MODE", keyword("CW", "FIXed", "SWEep", "LIST"), "CW")

AMPLITUDE = _add(_VOLTAGE, number, 0.1, check=_amplitude, coupled_by=VOLTAGE_COUPLING)
OFFSET = _add(f"{_VOLTAGE}:OFFSet", number, 0.0, check=_offset, coupled_by=VOLTAGE_COUPLING)
UNIT = _add(f"{_VOLTAGE}:UNIT", keyword("VPP", "VRMS", "DBM"), "VPP")
AUTORANGE = _add(f"{_VOLTAGE}:RANGe:AUTO", boolean, True)
LIMITS = _add(f"{_VOLTAGE}:LIMit:STATe", boolean, False)
LOW_LIMIT = _add(f"{_VOLTAGE}:LIMit:LOW", number, -TOP_VOLTS)
HIGH_LIMIT = _add(f"{_VOLTAGE}:LIMit:HIGH", number, TOP_VOLTS)

COMBINE = _add(f"{_SOURCE}COMBine:FEED", keyword("CH1", "CH2", "NONE"), "NONE")
MODES = {
    mode: _add(f"{_SOURCE}{mode}:STATe", boolean, False)
    for mode in ("AM", "FM", "PM", "PWM", "SUM", "FSKey", "BPSK", "BURSt", "SWEep")
}

_TRIGGERS = keyword("IMMediate", "EXTernal", "TIMer", "BUS")
TRIGGER_SOURCE = _add("TRIGger[n]:SOURce", _TRIGGERS, "IMM", check=_trigger_source, begins=True)
TRIGGER_SLOPE = _add("TRIGger[n]:SLOPe", keyword("POSitive", "NEGative"), "POS")
TRIGGER_DELAY = _add("TRIGger[n]:DELay", number, 0.0)
# That of the trigger output. The input's threshold is half of it.
TRIGGER_LEVEL = _add("TRIGger[n]:LEVel", number, 3.3, check=_trigger_level)
TRIGGER_OUT = _add("OUTPut:TRIGger", boolean, False)
REARMS = _add("INITiate[n]:CONTinuous", boolean, True)
REFERENCE = _add("ROSCillator:SOURce", keyword("INTernal", "EXTernal"), "INT", check=_reference)
ANY_REFERENCE = _add("ROSCillator:SOURce:AUTO", boolean, False)

# Away from its default, each of these changes the output in a way that is not emulated.
UNEMULATED = (
    *(TRACK, VOLTAGE_COUPLING, RATE_COUPLING, FREQUENCY_COUPLING, COMBINE, *MODES.values()),
    *(GATING, ADVANCE, *PHASES.values(), UNIT, REARMS),
)
