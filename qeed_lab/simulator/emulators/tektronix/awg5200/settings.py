"""Values that are set and read back, with their ranges and their state after *RST."""

from typing import Any

from qeed_lab.simulator.emulators.scpi import ScpiError
from qeed_lab.simulator.emulators.scpi.arguments import boolean, integer, keyword, number, within
from qeed_lab.simulator.emulators.scpi.headers import Converter, Reply
from qeed_lab.simulator.emulators.scpi.parsing import Argument
from qeed_lab.simulator.emulators.scpi.replies import engineering
from qeed_lab.simulator.emulators.tektronix.awg5200.device import Device
from qeed_lab.simulator.emulators.tektronix.device import SECONDS_TO_LOCK
from qeed_lab.simulator.emulators.tektronix.settings import Rule, Setting, SettingTable, between

COMMANDS = SettingTable(engineering)


def _checked_sample_rate(device: Device, rate: float, *channel: int) -> float:
    if CLOCK_SOURCE.value(device) == "EXT":
        raise ScpiError(-221, "the external clock sets the sample rate")
    return within(rate, *device.specification.sample_rate_range, "the sample rate")


def _checked_amplitude(device: Device, amplitude: float, *channel: int) -> float:
    low, high = device.specification.amplitude_range(PATH.value(device, *channel))
    return round(within(amplitude, low, high, "the amplitude"), 3)


def _checked_offset(device: Device, offset: float, *channel: int) -> float:
    if device.specification.is_70000:
        raise ScpiError(-221, "the direct output has no offset")
    return round(within(offset, -2, 2, "the offset"), 3)


def _word_bits(device: Device) -> int:
    return device.specification.traits.word_bits


def _checked_resolution(device: Device, bits: int, *channel: int) -> int:
    fewest = _word_bits(device) - len(device.specification.traits.marker_bits)
    return within(bits, fewest, _word_bits(device), "the resolution")


def _direct_path(device: Device) -> str:
    return "DIR" if device.specification.is_70000 else "DCHB"


def _checked_path(device: Device, path: str, *channel: int) -> str:
    if (path == "DIR") != device.specification.is_70000:
        raise ScpiError(-224, f"this model has no path {path}")
    if path == "DCHV" and "HV" not in device.specification.options:
        raise ScpiError(-221, "the DCHV path needs option HV")
    return path


def _change_path(device: Device, path: str, channel: int) -> str:
    """The amplitude goes to the nearest that the new path has."""
    low, high = device.specification.amplitude_range(_checked_path(device, path))
    AMPLITUDE.store(device, min(max(AMPLITUDE.value(device, channel), low), high), channel)
    return path


def _of_the_5200(device: Device, value: Any, channel: int) -> Any:
    if device.specification.is_70000:
        raise ScpiError(-113, "Undefined header")
    return value


def _coupling(argument: Argument) -> str:
    """The AWG70000 has a switch."""
    word = keyword("NONE", "ALL", "PAIR", "OFF", "ON")(argument)
    return {"OFF": "NONE", "ON": "ALL"}.get(word, word)


def _marker_delay(device: Device, delay: float, *suffixes: int) -> float:
    most = 1e-10 if device.specification.is_70000 else 3e-9
    return within(delay, -most, most, "the delay")


def _stop_on_mode_change(device: Device, mode: str, *channel: int) -> str:
    if mode != MODE.value(device):
        device.run = None
    return mode


def _checked_clock_source(device: Device, source: str) -> str:
    if source in REFERENCED:
        device.check_reference()
    device.spend(SECONDS_TO_LOCK)
    return source


def _for_each_input(
    header: str, convert: Converter, default: Any, rule: Rule | None = None
) -> dict[str, Setting]:
    """A setting of the trigger inputs, whose last argument names one and defaults to A."""
    inputs = {name: Setting(f"{header} {name}", default, rule, False) for name in ("ATR", "BTR")}
    which = keyword("ATRigger", "BTRigger")

    @COMMANDS.add(header, convert, which, optional=1)
    def write(device: Device, value: Any, name: str = "ATR") -> None:
        inputs[name].write(device, value)

    @COMMANDS.add(f"{header}?", which, optional=1)
    def read(device: Device, name: str = "ATR") -> Reply:
        value = inputs[name].value(device)
        return engineering(value) if isinstance(value, float) else value

    return inputs


REFERENCED = ("EFIX", "EVAR")
_LEVEL = "SOURce[n]:VOLTage[:LEVel][:IMMediate]"
_MARKER_LEVEL = "SOURce[n]:MARKer[n]:VOLTage[:LEVel][:IMMediate]"
_PATH = keyword("DCHB", "DCHV", "ACDirect", "ACAMplified", "DIRect")
_SHAPE = keyword(
    "SINE", "SQUare", "TRIangle", "NOISe", "DC", "GAUSsian", "EXPRise", "EXPDecay", "NONE"
)

MODE = COMMANDS.setting("INSTrument:MODE", keyword("AWG", "FGEN"), "AWG", _stop_on_mode_change)
SAMPLE_RATE = COMMANDS.setting("CLOCk:SRATe", number, 2.5e9, _checked_sample_rate)
CLOCK_SOURCE = COMMANDS.setting(
    "CLOCk:SOURce",
    keyword("INTernal", "EFIXed", "EVARiable", "EXTernal"),
    "INT",
    _checked_clock_source,
)
CLOCK_PHASE = COMMANDS.setting(
    "CLOCk:PHASe[:ADJust][:DEGRees]", number, 0.0, between(-10800, 10800)
)
SYNCHRONISED = COMMANDS.setting("SYNChronize:ENABle", boolean, False)
COUPLING = Setting("INSTrument:COUPle:SOURce", "NONE", None, shared=True)
COMMANDS.add(COUPLING.pattern, _coupling)(COUPLING.write)
AMPLITUDE = COMMANDS.setting(
    _LEVEL + "[:AMPLitude]", number, 0.5, _checked_amplitude, coupled_by=COUPLING
)
OFFSET = COMMANDS.setting(_LEVEL + ":OFFSet", number, 0.0, _checked_offset, coupled_by=COUPLING)
PATH = COMMANDS.setting("OUTPut[n]:PATH", _PATH, _direct_path, _change_path)
SKEW = COMMANDS.setting("SOURce[n]:SKEW", number, 0.0, between(-2e-9, 2e-9))
DOUBLE_RATE = COMMANDS.setting("SOURce[n]:DDR", boolean, False, _of_the_5200)
DAC_MODE = COMMANDS.setting("SOURce[n]:DMODe", keyword("NRZ", "MIX", "RZ"), "NRZ", _of_the_5200)
MARKER_DELAY = COMMANDS.setting("SOURce[n]:MARKer[n]:DELay", number, 0.0, _marker_delay)
MARKER_HIGH = COMMANDS.setting(_MARKER_LEVEL + ":HIGH", number, 1.0, between(-0.5, 1.75))
MARKER_LOW = COMMANDS.setting(_MARKER_LEVEL + ":LOW", number, 0.0, between(-0.3, 1.55))
RESOLUTION = COMMANDS.setting("SOURce[n]:DAC:RESolution", integer, _word_bits, _checked_resolution)
ALL_OUTPUTS_OFF = COMMANDS.setting("OUTPut:OFF", boolean, False)
WAIT_VALUE = COMMANDS.setting("OUTPut[n]:WVALue[:ANALog][:STATe]", keyword("FIRSt", "ZERO"), "ZERO")
STOP_VALUE = COMMANDS.setting("OUTPut[n]:SVALue[:ANALog][:STATe]", keyword("OFF", "ZERO"), "ZERO")
TRIGGER_SOURCE = COMMANDS.setting("TRIGger:SOURce", keyword("EXTernal", "INTernal"), "EXT")
TRIGGER_SLOPE = _for_each_input("TRIGger:SLOPe", keyword("POSitive", "NEGative"), "POS")
TRIGGER_LEVEL = _for_each_input("TRIGger:LEVel", number, 1.4, between(-5, 5, digits=1))

# The rest are remembered, and have no effect on the playback.
_for_each_input("TRIGger:IMPedance", number, 50.0, between(50, 1000))
COMMANDS.setting("SYSTem:ERRor:DIALog", boolean, True)
COMMANDS.setting("CLOCk:ECLock:FREQuency", number, 2.5e9, between(2.5e9, 5e9))
COMMANDS.setting("TRIGger:INTerval", number, 1e-3, between(1e-6, 10))
COMMANDS.setting("OUTPut[n]:WVALue:MARKer[n]", keyword("FIRSt", "LOW", "HIGH"), "LOW")
COMMANDS.setting("OUTPut[n]:SVALue:MARKer[n]", keyword("OFF", "LOW"), "LOW")
COMMANDS.setting("FGEN:CHANnel[n]:AMPLitude", number, 0.5, between(0, 1.5))
COMMANDS.setting("FGEN:CHANnel[n]:OFFSet", number, 0.0, between(-0.25, 0.25))
COMMANDS.setting("FGEN:CHANnel[n]:DCLevel", number, 0.0, between(-0.25, 0.25))
COMMANDS.setting("FGEN:CHANnel[n]:PHASe", number, 0.0, between(-180, 180))
COMMANDS.setting("FGEN:CHANnel[n]:SYMMetry", number, 100.0, between(0, 100))
COMMANDS.setting("FGEN:CHANnel[n]:PATH", _PATH, _direct_path, _checked_path)
COMMANDS.setting("FGEN:CHANnel[n]:TYPE", _SHAPE, "SINE")
_FGEN_FREQUENCY = COMMANDS.setting("FGEN:CHANnel[n]:FREQuency", number, 1.2e6, between(1, 2.5e9))


@COMMANDS.add(f"{COUPLING.pattern}?")
def _coupled(device: Device) -> Reply:
    coupling: str = COUPLING.value(device)
    return coupling != "NONE" if device.specification.is_70000 else coupling


@COMMANDS.add("FGEN:CHANnel[n]:PERiod?")
def _function_period(device: Device, channel: int) -> str:
    return engineering(1 / _FGEN_FREQUENCY.value(device, channel))
