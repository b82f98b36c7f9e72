"""Values that are set and read back, with their ranges and their state after *RST."""

from qeed_lab.simulator.emulators.scpi import ScpiError
from qeed_lab.simulator.emulators.scpi.arguments import (
    boolean,
    keyword,
    keyword_or,
    number,
    string,
    within,
)
from qeed_lab.simulator.emulators.scpi.parsing import Argument
from qeed_lab.simulator.emulators.scpi.replies import quote
from qeed_lab.simulator.emulators.tektronix.awg5014.device import Device
from qeed_lab.simulator.emulators.tektronix.device import SECONDS_TO_LOCK
from qeed_lab.simulator.emulators.tektronix.settings import Setting, SettingTable, between

COMMANDS = SettingTable("{:.8E}".format)

NO_FILTER = 9.9e37


def _sample_rate(device: Device, rate: float, channel: int) -> float:
    if CLOCK_SOURCE.value(device) == "EXT":
        raise ScpiError(-221, "the external clock sets the sample rate")
    within(rate, 10e6, 1.2e9, "the sample rate")
    return float(f"{rate:.7e}")


def _amplitude(device: Device, volts: float, channel: int) -> float:
    within(volts, 0.02, 0.6 if DIRECT.value(device, channel) else 4.5, "the amplitude")
    return round(volts, 3)


def _offset(device: Device, volts: float, channel: int) -> float:
    if volts and DIRECT.value(device, channel):
        raise ScpiError(-221, "the direct output has no offset")
    within(volts, -2.25, 2.25, "the offset")
    return round(volts, 3)


def _direct(device: Device, on: bool, channel: int) -> bool:
    if on and (AMPLITUDE.value(device, channel) > 0.6 or OFFSET.value(device, channel)):
        raise ScpiError(-221, "the direct output takes up to 0.6 V and has no offset")
    return on


def _reference(device: Device, source: str, channel: int) -> str:
    if source == "EXT":
        device.check_reference()
    device.spend(SECONDS_TO_LOCK)
    return source


def _filter(argument: Argument) -> float:
    frequency = keyword_or(number, "INFinity")(argument)
    return NO_FILTER if isinstance(frequency, str) else frequency


_LEVEL = "[SOURce[n]]:VOLTage[:LEVel][:IMMediate]"
_MARKER = "[SOURce[n]]:MARKer[n]"
_MARKER_LEVEL = _MARKER + ":VOLTage[:LEVel][:IMMediate]"
_REFERENCE = "[SOURce[n]]:ROSCillator"
_TRIGGER = "TRIGger[:SEQuence]"
_SOURCE = keyword("INTernal", "EXTernal")
_SIGN = keyword("POSitive", "NEGative")

SAMPLE_RATE = COMMANDS.setting("[SOURce[n]]:FREQuency", number, 1.2e9, _sample_rate, shared=True)
HOLDS_REPETITION = COMMANDS.setting("AWGControl:RRATe:HOLD", boolean, False)
COUPLING = COMMANDS.setting("INSTrument:COUPle:SOURce", keyword("OFF", "PAIR", "ALL"), "OFF")
AMPLITUDE = COMMANDS.setting(_LEVEL + "[:AMPLitude]", number, 0.6, _amplitude, coupled_by=COUPLING)
OFFSET = Setting(_LEVEL + ":OFFSet", 0.0, _offset, shared=False, coupled_by=COUPLING)
COMMANDS.add(OFFSET.pattern, number)(OFFSET.write)
SKEW = COMMANDS.setting("[SOURce[n]]:SKEW", number, 0.0, between(-5e-9, 5e-9))
ADDED_INPUT = COMMANDS.setting(
    "[SOURce[n]]:COMBine:FEED", lambda text: quote(string(text)), quote("")
)
FILTER = COMMANDS.setting("OUTPut[n]:FILTer[:LPASs]:FREQuency", _filter, NO_FILTER)
MARKER_DELAY = COMMANDS.setting(_MARKER + ":DELay", number, 0.0, between(0, 1e-9))
MARKER_HIGH = COMMANDS.setting(_MARKER_LEVEL + ":HIGH", number, 1.0, between(-0.9, 2.7))
MARKER_LOW = COMMANDS.setting(_MARKER_LEVEL + ":LOW", number, 0.0, between(-1, 2.6))
DIRECT = COMMANDS.setting("AWGControl:DOUTput[n][:STATe]", boolean, False, _direct)
CLOCK_SOURCE = COMMANDS.setting("AWGControl:CLOCk:SOURce", _SOURCE, "INT")
REFERENCE = COMMANDS.setting(_REFERENCE + ":SOURce", _SOURCE, "INT", _reference, shared=True)
_REFERENCE_TYPE = COMMANDS.setting(
    _REFERENCE + ":TYPE", keyword("FIXed", "VARiable"), "FIX", shared=True
)
_REFERENCE_FREQUENCY = COMMANDS.setting(
    _REFERENCE + ":FREQuency", number, 10e6, between(10e6, 100e6), shared=True
)
TRIGGER_SOURCE = COMMANDS.setting(_TRIGGER + ":SOURce", _SOURCE, "EXT")
TRIGGER_SLOPE = COMMANDS.setting(_TRIGGER + ":SLOPe", _SIGN, "POS")
TRIGGER_LEVEL = COMMANDS.setting(_TRIGGER + ":LEVel", number, 1.4, between(-5, 5, digits=1))
WAIT_VALUE = COMMANDS.setting(_TRIGGER + ":WVALue", keyword("FIRSt", "LAST"), "FIRS")

# The rest are remembered, and have no effect on the playback.
TRIGGER_IMPEDANCE = COMMANDS.setting(_TRIGGER + ":IMPedance", number, 1000.0, between(50, 1000))
COMMANDS.setting("AWGControl:DC[n][:STATe]", boolean, False, shared=True)
COMMANDS.setting("AWGControl:DC[n]:VOLTage[:LEVel][:IMMediate]:OFFSet", number, 0.0, between(-3, 5))
COMMANDS.setting(_TRIGGER + ":POLarity", _SIGN, "POS")
COMMANDS.setting("EVENt:JTIMing", keyword("SYNChronous", "ASYNchronous"), "ASYN")
COMMANDS.setting("EVENt:IMPedance", number, 1000.0, between(50, 1000))
COMMANDS.setting("EVENt:LEVel", number, 1.4, between(-5, 5))
COMMANDS.setting("EVENt:POLarity", _SIGN, "POS")


@COMMANDS.add(f"{OFFSET.pattern}?")
def _offset_reply(device: Device, channel: int) -> str:
    """On the direct path there is no reply, so the client's query times out."""
    if DIRECT.value(device, channel):
        raise ScpiError(-221, "the direct output has no offset")
    return f"{OFFSET.value(device, channel):.8E}"


def is_locked(device: Device) -> bool:
    """Whether the clock follows 10 MHz at the reference input."""
    parts = (REFERENCE, _REFERENCE_TYPE, _REFERENCE_FREQUENCY)
    return (
        device.reference_present
        and CLOCK_SOURCE.value(device) == "INT"
        and [part.value(device, 1) for part in parts] == ["EXT", "FIX", 10e6]
    )
