"""The nodes that change what comes out, from the vendor's node documents and LabOne Q.

Nodes that act only while a mode is on that we switch off, such as the oscillators', are left out.
"""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

from qeed_lab.instruments.output_settings import Leftover, OutputSetting as Row
from qeed_lab.instruments.zurich.link import ZurichLink

_LOAD = Row("The load on an output", "unseen", "an open end doubles the volts")


def _set(prefix: str, effects: Mapping[str, str]) -> list[Row]:
    return [Row(prefix + node, "set", effect) for node, effect in effects.items()]


_OF_A_CORE = {
    "enable": "runs the program",
    "single": "whether the program is run again",
    "time": "divides the sample rate",
    "elf/data": "the program",
    "commandtable/data": "the waveforms' order, and amplitudes that outlast a program",
    "outputs/{n}/gains/{n}": "scales and mixes the two waveforms",
    "outputs/{n}/hold": "keeps the last sample between waveforms",
    "auxtriggers/{n}/channel": "the trigger that the program waits for",
    "auxtriggers/{n}/slope": "that trigger's edge",
}

# What is `checked` is shared: we set it unless a channel of another user's relies on it.
HDAWG = (
    Row("system/clocks/referenceclock/source", "checked", "the reference clock"),
    Row("system/clocks/sampleclock/freq", "checked", "the sample rate"),
    Row("system/awg/channelgrouping", "checked", "ties the cores together"),
    Row("system/synchronization/source", "checked", "what the synchronised cores wait for"),
    Row("awgs/{n}/synchronization/enable", "checked", "makes cores wait for each other"),
    Row("triggers/in/{n}/level", "checked", "the threshold of the trigger input"),
    Row("triggers/in/{n}/imp50", "checked", "the load on the trigger's cable"),
    Row("sigouts/{n}/on", "checked", "the other output of our core would play our program"),
    *_set("awgs/{n}/", _OF_A_CORE),
    Row("awgs/{n}/outputs/{n}/amplitude", "set", "scales the waveform"),
    Row("awgs/{n}/outputs/{n}/modulation/mode", "set", "modulates by an oscillator"),
    Row("sines/{n}/enables/{n}", "set", "adds a sine"),
    *_set(
        "sigouts/{n}/",
        {
            "range": "the amplitude",
            "offset": "the offset",
            "direct": "bypasses the amplifier and the offset",
            "filter": "limits the bandwidth",
            "delay": "moves the output in time",
            "precompensation/enable": "filters the waveform",
        },
    ),
    *_set("triggers/out/{n}/", {"source": "what the marker shows", "delay": "moves it in time"}),
    _LOAD,
)

_SHF_CLOCK = Row("system/clocks/referenceclock/in/source", "checked", "the reference clock")
_OF_AN_OUTPUT = {
    "output/on": "the output's switch",
    "output/range": "the amplitude",
    "output/rflfpath": "microwaves, or the baseband path",
    "output/muting/enable": "silences the output between pulses",
    "synchronization/enable": "makes channels wait for each other",
    "pipeliner/mode": "plays a queue of programs",
}
SHFSG = (
    _SHF_CLOCK,
    Row("synthesizers/{n}/centerfreq", "checked", "the centre frequency of two outputs"),
    Row("system/internaltrigger", "checked", "starts several outputs in step"),
    Row("sgchannels/{n}/trigger/level", "checked", "the threshold of the trigger input"),
    Row("sgchannels/{n}/trigger/imp50", "checked", "the load on the trigger's cable"),
    *_set("sgchannels/{n}/awg/", _OF_A_CORE),
    *_set(
        "sgchannels/{n}/",
        {
            **_OF_AN_OUTPUT,
            "awg/outputamplitude": "scales both waveforms",
            "awg/modulation/enable": "modulates by an oscillator",
            "sines/{n}/i/enable": "adds a sine to I",
            "sines/{n}/q/enable": "adds a sine to Q",
            "output/delay": "moves the output in time",
            "outputrouter/enable": "adds other channels",
            "marker/source": "what the marker shows",
            "trigger/delay": "moves the marker in time",
        },
    ),
    _LOAD,
)
SHFQA = (
    _SHF_CLOCK,
    Row("qachannels/{n}/triggers/{n}/level", "checked", "the threshold of the trigger input"),
    Row("qachannels/{n}/triggers/{n}/imp50", "checked", "the load on the trigger's cable"),
    *_set(
        "qachannels/{n}/",
        {
            **_OF_AN_OUTPUT,
            "mode": "readout, or spectroscopy",
            "centerfreq": "the centre frequency",
            "modulation/enable": "modulates by an oscillator",
            "generator/delay": "moves the tone in time",
            "generator/single": "whether the program is run again",
            "generator/auxtriggers/{n}/channel": "the trigger that the program waits for",
            "generator/waveforms/{n}/hold/enable": "holds a sample of the tone",
        },
    ),
    _LOAD,
)


def to_set(link: ZurichLink, rows: Iterable[Row], nodes: Mapping[str, float]) -> Iterator[Leftover]:
    """Those of the wanted `nodes` that an upload would change."""
    by_name = {row.name: replace(row, care="set") for row in rows}
    for path, value in nodes.items():
        row = by_name.get(re.sub(r"(?<=/)\d+(?=/|$)", "{n}", path))
        if row and link.has(path) and not link.holds(path, value):
            yield Leftover(row, path, f"{link.get(path):g}", f"{value:g}")
