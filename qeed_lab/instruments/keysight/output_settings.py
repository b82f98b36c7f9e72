"""The settings of a Trueform generator that change what comes out, and what a program needs."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

from qeed_lab.instruments.awg import AwgSettings
from qeed_lab.instruments.keysight.program import TrueformProgram
from qeed_lab.instruments.output_settings import OutputSetting as Row
from qeed_lab.instruments.scpi.awg import waits_for_triggers
from qeed_lab.instruments.scpi.setting import TRIGGER_TOLERANCE, Need, need

_ARB = "SOURce{n}:FUNCtion:ARBitrary"
_MODULATIONS = "AM", "FM", "PM", "PWM", "SUM", "FSKey", "BPSK"

# These are ours to switch off only if both channels are.
_TIES = {
    Row("SOURce{n}:TRACk", "checked", "one channel copies the other"): "OFF",
    Row("SOURce{n}:VOLTage:COUPle", "checked", "the channels share their levels"): "OFF",
    Row("SOURce{n}:RATE:COUPle", "checked", "the channels' sample rates are tied"): "OFF",
    Row("SOURce{n}:FREQuency:COUPle", "checked", "the channels' frequencies are tied"): "OFF",
    Row("SOURce{n}:COMBine:FEED", "checked", "one channel is added to the other"): "NONE",
}
_TRIGGER_OUT = Row("OUTPut:TRIGger", "checked", "makes the trigger connector an output")
# In the order of setting: the unit and the load decide what the levels mean.
_PLAIN: Mapping[Row, float | str] = {
    **{Row(f"SOURce{{n}}:{m}:STATe", "set", "modulates the output"): "OFF" for m in _MODULATIONS},
    Row("SOURce{n}:BURSt:STATe", "set", "plays in bursts"): "OFF",
    Row("SOURce{n}:SWEep:STATe", "set", "sweeps the rate"): "OFF",
    Row("SOURce{n}:FREQuency:MODE", "set", "sweeps the rate, or steps through a list"): "CW",
    Row("SOURce{n}:VOLTage:UNIT", "set", "the unit of the amplitude"): "VPP",
    Row("OUTPut{n}:LOAD", "set", "the load that the volts refer to"): 50,
    Row("SOURce{n}:VOLTage:RANGe:AUTO", "set", "a fixed range costs resolution"): "ON",
    Row("OUTPut{n}:POLarity", "set", "inverts the output"): "NORM",
    Row("OUTPut{n}:MODE", "set", "gates the output by the trigger input"): "NORM",
    Row("INITiate{n}:CONTinuous", "set", "whether triggers are taken at all"): "ON",
    Row(f"{_ARB}:ADVance", "set", "steps by the clock, or by triggers"): "SRAT",
    Row(f"{_ARB}:FILTer", "set", "the bandwidth between samples"): "NORM",
    Row("TRIGger{n}:DELay", "set", "delays the end of a wait"): 0,
}
PHASE_33500B = Row("SOURce{n}:PHASe", "set", "where the waveform begins")
PHASE_33600A = Row("SOURce{n}:PHASe:ARBitrary", "set", "where the waveform begins")
_ANY_REFERENCE = Row("ROSCillator:SOURce:AUTO", "set", "takes a reference if one is there")
REFERENCE = Row("ROSCillator:SOURce", "checked", "an external reference must be locked")
_TRIGGER = Row("TRIGger{n}:SOURce", "set", "what ends a wait")
_SLOPE = Row("TRIGger{n}:SLOPe", "set", "the edge that a follower takes")
TRIGGER_LEVEL = Row("TRIGger{n}:LEVel", "set", "twice the threshold of the trigger input")
SYNC_SOURCE = Row("OUTPut:SYNC:SOURce", "checked", "the one Sync output follows one channel")
_SYNC_MODE = Row("OUTPut{n}:SYNC:MODE", "set", "what Sync shows")
_SYNC_POLARITY = Row("OUTPut{n}:SYNC:POLarity", "set", "inverts Sync")
VOLTAGE_LIMIT = Row("SOURce{n}:VOLTage:LIMit", "checked", "clips the output, and fixes the load")

COMMON = (
    *_TIES,
    _TRIGGER_OUT,
    VOLTAGE_LIMIT,
    REFERENCE,
    SYNC_SOURCE,
    Row("SOURce{n}:DATA:VOLatile", "checked", "others' waveforms take up the memory"),
    *_PLAIN,
    *(_ANY_REFERENCE, _TRIGGER, _SLOPE, _SYNC_MODE, _SYNC_POLARITY),
    Row("SOURce{n}:FUNCtion", "set", "the kind of waveform"),
    Row(_ARB, "set", "the waveform or sequence"),
    Row(f"{_ARB}:SRATe", "set", "the sample rate"),
    Row("SOURce{n}:VOLTage", "set", "the amplitude"),
    Row("SOURce{n}:VOLTage:OFFSet", "set", "the offset"),
    Row("OUTPut{n}", "set", "the output's switch"),
    Row("OUTPut:SYNC", "set", "the marker's switch"),
    Row("The load on an output", "unseen", "an open end doubles the volts"),
)


def needs(program: TrueformProgram, settings: AwgSettings, rows: tuple[Row, ...]) -> Iterator[Need]:
    """`rows` is the table of the model at hand."""
    follows, has_both = waits_for_triggers(program), len(program.outputs) == 2

    def shared(row: Row) -> Row:
        return replace(row, care="set") if has_both else row

    for row, off in _TIES.items():
        yield from (need(shared(row), off, number) for number in (1, 2))
    if follows:
        yield need(shared(_TRIGGER_OUT), "OFF")
    if clock := settings.reference_clock:
        yield need(_ANY_REFERENCE, "OFF")
        yield need(replace(REFERENCE, care="set"), "EXT" if clock == "external" else "INT")
    for number in program.outputs:
        yield from (need(row, value, number) for row, value in _PLAIN.items())
        yield need(PHASE_33500B if PHASE_33500B in rows else PHASE_33600A, 0, number)
        if follows:
            yield need(_TRIGGER, "EXT", number)
            yield need(_SLOPE, "POS", number)
        if follows and TRIGGER_LEVEL in rows:
            yield need(
                TRIGGER_LEVEL, 2 * settings.trigger_level, number, tolerance=TRIGGER_TOLERANCE
            )
    if number := program.marker_channel or 0:
        yield need(replace(SYNC_SOURCE, care="set"), f"CH{number}")
        yield need(_SYNC_MODE, "MARK", number)
        yield need(_SYNC_POLARITY, "NORM", number)
