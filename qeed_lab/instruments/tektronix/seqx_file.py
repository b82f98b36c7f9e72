"""The .seqx archive in which the AWG5200 and AWG70000 load a sequence and its waveforms."""

import re
import zipfile
from datetime import datetime
from pathlib import Path

from qeed_lab.compiler.program import Entry, Output, Program, Waveform
from qeed_lab.files.text import PathLike, replacing
from qeed_lab.instruments.scpi.awg import waits_for_triggers

SEQX_FORMAT_VERSION = 1
_NAMESPACE = "http://www.tektronix.com"
_SCHEMAS = r"file:///C:\Program%20Files\Tektronix\AWG70000\AWG\Schemas"
_LONGEST_NAME = 32
_FLAGS = "".join(f'<Flag name="{flag}">NoChange</Flag>' for flag in "ABCD")


def write_seqx(
    program: Program,
    path: PathLike,
    *,
    trigger_level: float = 0.5,
    reference_clock: str | None = None,
) -> Path:
    """One sequence, named after the file, with a track for each channel in rising order.

    The format cannot set the clock, levels, DAC bits or trigger input: `userNotes.txt` lists them.
    """
    name = re.sub(r"[^A-Za-z0-9]", "_", Path(path).stem)[:_LONGEST_NAME]
    now = datetime.now().astimezone().isoformat(timespec="milliseconds")
    outputs = {
        waveform.digest: program.outputs[channel]
        for entry in program.entries
        for channel, waveform in entry.waveforms.items()
    }
    with replacing(path) as scratch, zipfile.ZipFile(scratch, "w") as archive:
        archive.writestr(f"Sequences/{name}.sml", _sequence(program, name, now))
        for digest, waveform in program.waveforms.items():
            content = _wfmx(waveform, outputs[digest], program.sample_rate, now)
            archive.writestr(f"Waveforms/{_name_of(waveform)}.wfmx", content)
        archive.writestr("setup.xml", _setup(name))
        archive.writestr("userNotes.txt", _notes(program, trigger_level, reference_clock))
    return Path(path)


def _name_of(waveform: Waveform) -> str:
    # Loading replaces namesakes, which then have equal content. Not the drivers' own pattern,
    # or their next upload would delete these.
    return f"wfm_{waveform.digest[:16]}"


def _elements(**texts: object) -> str:
    return "".join(f"<{tag}>{text}</{tag}>" for tag, text in texts.items())


def _data_file(schema: str, description: str, product: str) -> bytes:
    """The XML that both kinds of file start with. Its `offset` is its own length."""
    rest = (
        f'" version="0.1"><DataSetsCollection xmlns="{_NAMESPACE}" '
        'xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" '
        f'xsi:schemaLocation="{_NAMESPACE} {_SCHEMAS}\\{schema}.xsd">'
        f'<DataSets version="1" xmlns="{_NAMESPACE}">{_elements(DataDescription=description)}'
        f'<ProductSpecific name="">{product}</ProductSpecific>'
        "</DataSets></DataSetsCollection><Setup /></DataFile>"
    )
    start, digits = '<DataFile offset="', 9
    return f"{start}{len(start) + digits + len(rest):0{digits}}{rest}".encode("ascii")


def _wfmx(waveform: Waveform, output: Output, rate: float, now: str) -> bytes:
    description = _elements(
        NumberSamples=len(waveform.codes),
        SamplesType="AWGWaveformSample",
        MarkersIncluded="false" if waveform.markers is None else "true",
        NumberFormat="Single",
        Endian="Little",
        Timestamp=now,
    )
    product = (
        f'<ReccSamplingRate units="Hz">{rate:.15g}</ReccSamplingRate>'
        f'<ReccAmplitude units="Volts">{output.amplitude:.15g}</ReccAmplitude>'
        f'<ReccOffset units="Volts">{output.offset:.15g}</ReccOffset>'
        + _elements(
            SerialNumber="",
            SoftwareVersion="1.0.0917",
            UserNotes="",
            OriginalBitDepth="Floating",
            Thumbnail="",
        )
        + '<CreatorProperties name="" />'
    )
    # In a file, unlike in a command, marker 1 is bit 0 on every model.
    markers = b"" if waveform.markers is None else waveform.markers.data
    header = _data_file("awgDataSets", description, product)
    return b"".join((header, waveform.fractions().data, markers))


def _sequence(program: Program, name: str, now: str) -> bytes:
    count = len(program.entries)
    steps = (_step(n, entry, is_last=n == count) for n, entry in enumerate(program.entries, 1))
    description = (
        _elements(
            SequenceName=name,
            Timestamp=now,
            JumpTiming="JumpImmed",
            RecSampleRate=f"{program.sample_rate:.15g}",
            RepeatFlag="false",
        )
        + '<PatternJumpTable Enabled="false" Count="65536" />'
        + f'<Steps StepCount="{count}" TrackCount="{len(program.outputs)}">{"".join(steps)}</Steps>'
    )
    return _data_file("awgSeqDataSets", description, "")


def _step(number: int, entry: Entry, *, is_last: bool) -> str:
    assets = (
        _elements(Asset=_elements(AssetName=_name_of(waveform), AssetType="Waveform"))
        for waveform in entry.waveforms.values()
    )
    fields = _elements(
        StepNumber=number,
        Repeat="Once" if entry.repeats == 1 else "RepeatCount",
        RepeatCount=entry.repeats,
        WaitInput="TrigA" if entry.waits else "None",
        EventJumpInput="None",
        EventJumpTo="Next",
        EventJumpToStep=1,
        GoTo="StepIndex" if is_last else "Next",
        GoToStep=1,
        Assets="".join(assets),
        Flags=_elements(FlagSet=_FLAGS) * len(entry.waveforms),
    )
    return _elements(Step=fields)


def _setup(name: str) -> str:
    # The model and version of the software whose layout this is; the AWG5200 reads it too.
    return (
        f'<RSAPersist version="0.1">{_elements(Application="Pascal", MainSequence=name)}'
        '<ProductSpecific name="AWG70002A">'
        f"{_elements(SerialNumber='B000000', SoftwareVersion='5.3.0128.0')}"
        '<CreatorProperties name="" /></ProductSpecific></RSAPersist>'
    )


def _notes(program: Program, trigger_level: float, reference_clock: str | None) -> str:
    lines = [
        f"qeed-lab sequence, format version {SEQX_FORMAT_VERSION}. Set these before playing it.",
        f"Sample rate: {program.sample_rate:.15g} S/s",
        *(
            f"Track {track}: channel {channel}, {output.amplitude:.15g} Vpp, "
            f"offset {output.offset:.15g} V, {output.bits} DAC bits"
            for track, (channel, output) in enumerate(program.outputs.items(), 1)
        ),
    ]
    if reference_clock:
        lines.append(f"Reference clock: {reference_clock}, 10 MHz")
    if waits_for_triggers(program):
        lines.append(f"Trigger A: external, rising edge, 50 ohm, {trigger_level:.15g} V")
        lines.append("Output while waiting for a trigger: first point, and markers low")
    return "".join(f"{line}\r\n" for line in lines)
