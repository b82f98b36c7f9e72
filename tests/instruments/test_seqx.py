"""Our .seqx files, against those of QCoDeS's stock driver and through it into the emulator."""

import io
import time
import zipfile
from contextlib import closing
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from backends import awg5200, awg70002
from qcodes.instrument_drivers.tektronix import TektronixAWG5208, TektronixAWG70002A

import qeed_lab
from qeed_lab import Sequence
from qeed_lab.compiler.program import Entry, Output, Program, Shot, Waveform
from qeed_lab.instruments.tektronix.seqx_file import write_seqx

AMPLITUDES = np.array([0.3, 1, 1.5])
RABI = Sequence().sweep(a=AMPLITUDES).gate("X180", amplitude="$a").measure()
# QCoDeS recommends no settings, and names its waveforms by position.
OURS_ALONE = ("Timestamp", "RecSampleRate", "ReccSamplingRate", "ReccAmplitude", "ReccOffset")


def random_program(steps, length):
    random = np.random.default_rng(1)

    def waveform():
        codes = random.integers(-8191, 8192, length, dtype=np.int16)
        return Waveform(codes, 8191, random.integers(4, size=length, dtype=np.uint8))

    entries = tuple(Entry({2: waveform(), 5: waveform()}, 1 + 3 * k) for k in range(steps))
    outputs = {2: Output(0.5, 0.0, 14), 5: Output(0.3, 0.1, 14)}
    return Program(2.5e9, outputs, (Shot(entries, length),))


def stock_file(program, name):
    def rows(wave, output):
        return np.array(
            [output.volts(wave.codes) - output.offset, wave.markers & 1, wave.markers >> 1]
        )

    tracks = [
        [rows(e.waveforms[n], o) for e in program.entries] for n, o in program.outputs.items()
    ]
    zeros, repeats = [0] * len(program.entries), [entry.repeats for entry in program.entries]
    amplitudes = [output.amplitude for output in program.outputs.values()]
    gotos = [*zeros[1:], 1]
    return TektronixAWG5208.makeSEQXFile(
        zeros, repeats, zeros, zeros, gotos, tracks, amplitudes, name
    )


def split(content):
    """At the offset that the file gives for its own data."""
    offset = int(content.split(b'"', 2)[1])
    return content[:offset], content[offset:]


def outline(xml):
    def text(element):
        ignored = element.tag.split("}")[-1] in (*OURS_ALONE, "AssetName", "SerialNumber")
        return None if ignored else (element.text or "").strip()

    elements = ElementTree.fromstring(xml).iter()
    return [(e.tag, len(e), {**e.attrib, "offset": None}, text(e)) for e in elements]


def assets(archive):
    root = ElementTree.fromstring(archive.read("Sequences/my_sweep.sml"))
    return [archive.read(f"Waveforms/{e.text}.wfmx") for e in root.findall(".//{*}AssetName")]


def test_our_file_matches_the_stock_drivers():
    program = random_program(12, 2400)
    with (
        zipfile.ZipFile(write_seqx(program, "my sweep.seqx")) as ours,
        zipfile.ZipFile(io.BytesIO(stock_file(program, "my sweep"))) as theirs,
    ):
        assert len(ours.namelist()) == len(theirs.namelist())
        for member in "Sequences/my_sweep.sml", "setup.xml":
            assert outline(ours.read(member)) == outline(theirs.read(member))
        assert split(ours.read("Sequences/my_sweep.sml"))[1] == b""
        assert len(assets(ours)) == 24
        for pair in zip(assets(ours), assets(theirs), strict=True):
            (header, data), (their_header, their_data) = map(split, pair)
            assert outline(header) == outline(their_header)
            assert data == their_data
        notes = ours.read("userNotes.txt").decode()
    assert "format version 1" in notes
    assert "Track 2: channel 5, 0.3 Vpp, offset 0.1 V, 14 DAC bits" in notes


@pytest.mark.parametrize(
    ("backend", "driver"), [(awg5200, TektronixAWG5208), (awg70002, TektronixAWG70002A)]
)
def test_the_stock_driver_plays_our_file(backend, driver):
    with backend.opened() as station:
        program = qeed_lab.compile_sequence(RABI, station, "rabi.seqx")
        address = station.sim.serve(lenient=True)
        with closing(driver("stock", address, visalib="@py", device_clear=False)) as stock:
            stock.sendSEQXFile(Path("rabi.seqx").read_bytes(), "rabi.seqx")
            stock.loadSEQXFile("rabi.seqx")
            stock.sample_rate(program.sample_rate)
            for number, output in program.outputs.items():
                channel = stock.submodules[f"ch{number}"]
                channel.resolution(output.bits)
                channel.awg_amplitude(output.amplitude)
                channel.setSequenceTrack("rabi", number)
                channel.state(1)
            stock.play(wait_for_running=False)
            assert stock.ask("SYST:ERR:COUN?") == "0"
        expected = np.sin(np.pi / 2 * AMPLITUDES) ** 2
        assert station.sim.populations()[:, 1] == pytest.approx(expected, abs=5e-3)
        loaded = station.sim.emulator.waveform_names
        station.awg.remove(qeed_lab.upload(RABI, station))
        assert station.sim.emulator.waveform_names == loaded


def test_writing_is_much_faster_than_the_stock_drivers():
    def seconds(write):
        program, start = random_program(60, 10_000), time.thread_time()
        write(program, "speed")
        return time.thread_time() - start

    assert min(seconds(write_seqx) for _ in range(3)) < seconds(stock_file) / 3
