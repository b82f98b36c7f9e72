"""The Zurich back ends against the vendor's compiler, schemas and Python drivers."""

import json
import sys
import zipfile
from bisect import bisect
from contextlib import closing, suppress
from functools import partial

import numpy as np
import pytest
import zhinst.qcodes
from backends import hdawg, shfsg
from backends._zurich import FakeServer, check_with_vendor, device_on
from qcodes.instrument import Instrument
from support import edited_station, exact_p1, set_if

import qeed_lab
from qeed_lab import InputError, Sequence
from qeed_lab.compiler.program import Entry, Program, Shot, Waveform
from qeed_lab.compiler.render import render
from qeed_lab.compiler.scheduler import Scheduler
from qeed_lab.errors import CapacityError, InstrumentError
from qeed_lab.instruments import Qubit, ZurichHDAWG, ZurichSHFSG
from qeed_lab.instruments.station import Bench
from qeed_lab.instruments.zurich.lowering import Lowering
from qeed_lab.pulses import Gate
from qeed_lab.sequences.cliffords import random_cliffords

FLIP = Sequence().gate("X180").measure()


@pytest.fixture(params=[hdawg, shfsg], ids=["hdawg", "shfsg"])
def station(request):
    with request.param.opened() as opened:
        opened.q0.reset_time(3e-6)
        yield opened


def check_program(program):
    (core,) = program.cores.values()
    made = check_with_vendor(program.model, core.seqc, core.command_table, core.waves)
    assert made <= program.instructions


def switched_on(server):
    return [path for path, value in server.nodes.items() if path.endswith("/on") and value]


@pytest.mark.parametrize("name", ["hdawg", "shfsg"])
@pytest.mark.parametrize("sequence", ["ramsey", "t1"])
def test_the_vendors_tools_pass_the_exported_file(name, sequence):
    program = qeed_lab.compile_sequence(sequence, name, "out.zip")
    with zipfile.ZipFile("out.zip") as archive:
        about = json.loads(archive.read("program.json"))
        table = json.loads(archive.read("core0/command_table.json"))
        waves = [np.load(archive.open(f"core0/waves/{k}.npy")) for k in range(len(table["table"]))]
        seqc = archive.read("core0/sequence.seqc").decode()
        check_with_vendor(about["model"], seqc, table, waves)
    assert (about["format_version"], about["cores"]) == (2, [0])
    assert all(np.array_equal(*pair) for pair in zip(waves, program.cores[0].waves, strict=True))


@pytest.mark.parametrize("interleaved", [None, "X180"])
def test_a_thousand_cliffords_fit_on_the_hdawg_and_flip_the_qubit(interleaved):
    gate = interleaved and Gate.parse(interleaved)
    indices = random_cliffords(np.random.default_rng(1), 1000, 1, gate)
    between = interleaved and Sequence().play("R1_pi", duration=50e-9, gate=interleaved)
    sequence = Sequence().cliffords(indices, interleave=between).measure()
    with hdawg.opened() as station:
        set_if(station, 17.3e6)  # no two pulses start at the same phase
        check_program(qeed_lab.compile_sequence(sequence, station))
        assert exact_p1(sequence, station)[0] > 0.98


@pytest.mark.parametrize("driver", [ZurichHDAWG, ZurichSHFSG])
@pytest.mark.parametrize("longest", [200, 1100, 2500, 24_000])
def test_the_fullest_program_that_we_accept_passes_the_compiler(driver, longest):
    lengths = 16 * np.random.default_rng(longest).integers(2, longest // 16, 2000)
    waves = [Waveform(np.full(n, k + 1, np.int16), 32767) for k, n in enumerate(lengths)]
    shots = tuple(Shot((Entry({1: wave, 2: wave}),), 0) for wave in waves)

    def lowered(count):
        with suppress(CapacityError):
            return Lowering(Program(2e9, {}, shots[:count]), driver.sequencer)

    too_many = bisect(
        range(2001), False, hi=min(2000, 8_000_000 // longest), key=lambda n: not lowered(n)
    )
    full = lowered(too_many - 1)
    assert lowered(too_many) is None
    made = check_with_vendor(driver.family, full.seqc, full.command_table, full.waves)
    assert made <= full.instructions


def test_padding_is_reported_and_keeps_the_phase(station):
    for qubit in (station.q0, station.sim.q0):
        qubit.frequency(5.037e9)
    station.q0.gate_duration(25e-9)
    sequence = Sequence().gate("X90").delay(1e-9).gate("X90").measure()
    notes = " ".join(qeed_lab.compile_sequence(sequence, station).notes)
    assert "(64 samples)" in notes
    assert "(32 samples)" in notes
    assert exact_p1(sequence, station)[0] == pytest.approx(1, abs=1e-4)


def test_corrections_and_delays_play_as_they_were_rendered(station):
    station.q0.configure(invert_q=True, compression=0.4, mixer_gain=0.9, mixer_offset_q=0.01)
    station.awg.ch1.delay(3e-9)
    sequence = Sequence().gate("X90").delay(5e-6).gate("Y180").delay(1e-6).measure()
    awg, setup = station.awg, Bench.of(station).setup
    channels = {number: awg.channel_settings(number) for number in (1, 2)}
    expected = render(
        [Scheduler(sequence, setup).schedule(0)], setup.on("awg"), channels, awg.limits
    )
    qeed_lab.upload(sequence, station, start=True)
    for number in channels:
        traces = [(s.traces[number], s.repeats) for s in station.sim.emulator.playback().loop]
        volts = np.concatenate([np.tile(trace.volts, count) for trace, count in traces])
        markers = np.concatenate([np.tile(trace.markers, count) for trace, count in traces])
        length = expected.shots[0].length
        assert np.abs(volts[:length] - expected.volts(number)).max() < 2e-5
        assert np.array_equal(markers[:length], expected.markers(number))


def test_a_wait_of_seconds_keeps_its_length(station):
    qeed_lab.upload(Sequence().gate("X90").delay("1 s").gate("X90").measure(), station, start=True)
    playback = station.sim.emulator.playback()
    lengths = [segment.length * segment.repeats for segment in playback.loop]
    assert sum(lengths[1:-3]) == playback.sample_rate


def test_only_our_own_core_is_touched(station):
    server = station.sim.emulator
    station.awg.connect()
    assert not server.written
    for number in (3, 4):
        getattr(station.awg, f"ch{number}").amplitude(station.awg.ch1.amplitude())
    station.q0.configure(i_channel=3, q_channel=4)
    station.readout.marker_channel(3)
    qeed_lab.upload(FLIP, station, start=True)
    first = ("awgs/0", "sgchannels/0", "sigouts/0", "sigouts/1", "sines/0", "sines/1")
    assert not [path for path in server.written if path.startswith(first)]
    assert any(segment.traces[3].markers.any() for segment in server.playback().loop)


def test_a_shared_clock_is_not_changed_under_another_user(station):
    server = station.sim.emulator
    theirs = "sigouts/3/on" if server.is_hdawg else "sgchannels/1/output/on"
    server.nodes[theirs] = 1
    with pytest.raises(InputError, match="is on.* Switch it off"):
        qeed_lab.upload(FLIP, station)
    assert not server.written


@pytest.mark.parametrize("failing", ["range", "elf", "waves", "commandtable", "single"])
def test_a_failure_leaves_the_outputs_off_and_the_next_upload_right(station, failing):
    qeed_lab.upload(Sequence().gate("X90").measure(), station, start=True)
    station.sim.emulator.failing = failing
    with pytest.raises(InstrumentError, match="connection was lost"):
        qeed_lab.upload(FLIP, station, start=True)
    assert not switched_on(station.sim.emulator)
    with pytest.raises(InstrumentError, match="no complete upload"):
        station.awg.start()
    assert exact_p1(FLIP, station)[0] > 0.999


def test_reading_back_finds_one_wrong_bit_and_a_removed_program(station):
    program = qeed_lab.upload(FLIP, station)
    assert station.awg.read_back(program)
    nodes = station.sim.emulator.nodes
    next(words for words in nodes.values() if isinstance(words, np.ndarray))[7] ^= 1
    assert not station.awg.read_back(program)
    station.awg.remove(program)
    assert not any(isinstance(held, np.ndarray) for held in station.sim.emulator.nodes.values())


def test_a_sequence_of_silence_uploads(station):
    assert station.awg.read_back(qeed_lab.upload(Sequence().delay(1e-6), station, start=True))


def test_qubits_share_a_pair_or_take_two_cores(station):
    settings = {**station.q0.settings.model_dump(), "frequency": 4.93e9}
    both = Sequence().gate("X90", qubit="q0").gate("X90", qubit="q1").measure()
    with closing(Qubit("q1", **settings)) as other:
        station.add_component(other)
        check_program(qeed_lab.compile_sequence(both, station))
        other.configure(i_channel=3, q_channel=4)
        for channel in (station.awg.ch3, station.awg.ch4):
            channel.amplitude(station.awg.ch1.amplitude())
        assert list(qeed_lab.compile_sequence(both, station).cores) == [0, 1]


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("hdawg", "0.6 V}", "0.5 V}", "the ranges are 200 mV"),
        ("hdawg", "2.4 GS/s", "2.5 GS/s", "sample_rate"),
        ("hdawg", "marker: 1", "marker: 2", "1 markers"),
        ("shfsg", "2 GS/s", "1 GS/s", "runs at 2 GS/s"),
        ("shfsg", "0.632 V}", "2 V}", "same amplitude"),
        ("shfsg", "5.1 GHz", "5.6 GHz", "band"),
    ],
)
def test_what_the_instrument_cannot_do_is_refused(name, old, new, message):
    with pytest.raises(InputError, match=message):
        qeed_lab.compile_sequence(FLIP, edited_station(name, (old, new)))


def test_the_shfsg_limits_the_magnitude_and_never_rounds_its_centre_frequency():
    with shfsg.opened() as station:
        set_if(station, 0)
        with pytest.raises(InputError, match="peak of .* max_voltage"):
            qeed_lab.upload(Sequence().gate("X180", amplitude=7, phase="45 deg"), station)
        set_if(station, 30e6)
        with pytest.raises(InputError, match="5.07 GHz, but .* steps of 100 MHz"):
            qeed_lab.upload(FLIP, station)
        set_if(station, 0)
        server = station.sim.emulator
        server.after_each_write = lambda: server.nodes.update({"synthesizers/0/centerfreq": 5e9})
        with pytest.raises(InstrumentError, match="centerfreq to 5e.09, not 5.1e.09"):
            qeed_lab.upload(FLIP, station)


def test_a_free_core_starts_on_a_labone_that_reports_no_status():
    server = FakeServer("HDAWG4")
    server.nodes = {path: v for path, v in server.nodes.items() if "sequencer/status" not in path}
    address = "    address: REPLACE-WITH-SERIAL@localhost"
    file = edited_station(
        "hdawg", (address, "    #"), ("    init:\n", "    init:\n      instrument: lab_device\n")
    )
    with device_on(server):
        qeed_lab.upload(FLIP, file, start=True)
    assert server.running


def test_an_address_opens_a_session_that_is_closed_with_the_driver(monkeypatch):
    server = FakeServer("HDAWG4")
    monkeypatch.setattr(
        zhinst.qcodes, "ZISession", partial(zhinst.qcodes.ZISession, connection=server)
    )
    file = edited_station("hdawg", ("REPLACE-WITH-SERIAL@localhost", "DEV1234@127.0.0.1"))
    qeed_lab.upload(FLIP, file, start=True)
    assert server.playback() is not None
    assert not Instrument.exist("awg_dev1234")


def test_a_lent_instrument_stays_open_and_must_be_the_right_model():
    with device_on(FakeServer("HDAWG4")) as device:
        with closing(ZurichHDAWG("awg", instrument=device, sample_rate=2e9)) as awg:
            awg.connect()
            assert awg.get_idn()["serial"] == "dev1234"
        wrong = ZurichSHFSG("awg", instrument=device, sample_rate=2e9)
        with closing(wrong), pytest.raises(InstrumentError, match="expects the model SHFSG"):
            wrong.connect()
        assert Instrument.is_valid(device)


def test_without_the_extra_it_compiles_and_names_the_install_command(monkeypatch):
    for module in [name for name in sys.modules if name.startswith("zhinst")]:
        monkeypatch.setitem(sys.modules, module, None)
    file = edited_station("hdawg", ("REPLACE-WITH-SERIAL@localhost", "dev1234@127.0.0.1"))
    qeed_lab.compile_sequence(FLIP, file, "out.zip")
    with pytest.raises(InputError, match=r'pip install "\.\[zurich\]"'):
        qeed_lab.upload(FLIP, file)
