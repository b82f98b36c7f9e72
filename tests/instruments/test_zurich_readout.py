"""The QA channel of the SHFQC and the SHFQA, on a stand-in server that loops its tones back."""

import json
import zipfile

import numpy as np
import pytest
import zhinst.qcodes
from backends._zurich_lab import qa_lab, shfqc_file
from backends._zurich_qa import FakeQaServer, masks_of
from qcodes.instrument import Instrument
from support import edited_station
from zhinst.seqc_compiler import compile_seqc

import qeed_lab
from qeed_lab import InputError, InstrumentError, Sequence, open_station
from qeed_lab.calibration.routine import Target
from qeed_lab.calibration.routines.resonators import fidelity
from qeed_lab.compiler.scheduler import Scheduler
from qeed_lab.errors import CapacityError
from qeed_lab.instruments import ZurichQAReadout
from qeed_lab.instruments.station import Bench
from qeed_lab.runs.acquiring import usual_echo
from qeed_lab.runs.player import Plan, Unrecorded, measure

QA = "qachannels/0"
PI_AREA = 0.5 / 250e6
READ = Sequence(shots=4).measure()


def measured(sequence, station, readings=None):
    return measure(Plan(sequence, readings=readings), Bench.of(station), Unrecorded())


def looped_back(amplitude, frequency):
    """A tone's phase is that of the middle of each sample, and the kernel's that of its start."""
    return amplitude * np.exp(1j * np.pi * np.asarray(frequency) / 2e9)


BOTH = looped_back(np.array([0.02, 0.05]), [100e6, -150e6])


def rabi(amplitudes, shots):
    return Sequence(shots=shots).sweep(a=amplitudes).gate("X180", qubit="q0", amplitude="$a")


@pytest.fixture
def shfqc():
    with qa_lab() as opened:
        yield opened


def test_each_point_gets_the_mean_of_exactly_its_own_shots(shfqc):
    station, server = shfqc
    station.qa.connect()
    assert not server.written
    server.transmission = lambda area, shot: np.exp(1j * area / PI_AREA) * (1 + shot // 3) / 50
    for shots, averages in [(1, 1), (16, 16), (24, 8), (7, 1)]:
        before = server.triggers
        found = measured(rabi([0, 0.4, 1], shots).measure(), station)
        turned = np.exp(1j * np.array([[0], [0.4], [1]]))
        np.testing.assert_allclose(found.readings, turned * BOTH * (shots + 1) / 100, rtol=1e-3)
        assert server.triggers - before == 3 * shots
        assert server.nodes[f"{QA}/readout/result/averages"] == averages
    assert not (server.live or server.outputs_on or server.running)
    assert server.nodes[f"{QA}/centerfreq"] == 7e9
    assert "clock" not in " ".join(found.notes)


def test_counts_and_single_shots_keep_their_order_within_the_loggers_size(shfqc, monkeypatch):
    station, server = shfqc
    for name, signal in zip(("q0", "q1"), BOTH, strict=True):
        made_for = usual_echo(Bench.of(station).setup, name).settings
        centres = [signal, -signal] if name == "q0" else [1j * signal, -signal, signal]
        station.components[name].discriminator({"centres": centres, "made_for": made_for})
    server.transmission = lambda area, shot: -1 if area and shot < 4 else 1
    sequence = rabi([0, 1], 4).measure()
    counts = [[[0, 0, 4], [0, 0, 0]], [[0, 0, 2], [0, 2, 0]]]
    assert measured(sequence, station).readings.tolist() == counts
    shots = measured(sequence, station, "shots").single_shots
    np.testing.assert_allclose(shots / BOTH, np.dstack([[[1] * 4, [-1, -1, 1, 1]]] * 2))
    monkeypatch.setattr(ZurichQAReadout, "most_shots", 7)
    station.readout.single_shots(True)
    assert measured(sequence, station).single_shots[:, :, 0].tolist() == [[0] * 4, [1] * 4]
    assert server.nodes[f"{QA}/readout/result/length"] == 4


def test_a_swept_tone_is_split_by_the_slots_that_the_device_has(shfqc):
    station, server = shfqc
    offsets = np.linspace(-400e6, 400e6, 10)
    sweep = Sequence(shots=2).sweep(f=7e9 + offsets, a=[0.01, 0.08])
    found = measured(sweep.measure("q0", frequency="$f", amplitude="$a"), station)
    wanted = looped_back(found.columns["a"], found.columns["f"] - 7e9)
    np.testing.assert_allclose(found.readings[:, 0], wanted)
    assert server.uploads == 4
    lengths = Sequence(shots=2).sweep(t=[51e-9, 2.048e-6], wait=[0, 32e-9, 96e-9])
    found = measured(lengths.delay("$wait").measure("q0", duration="$t"), station)
    np.testing.assert_allclose(found.readings, BOTH[0])


def test_weights_and_the_time_of_flight_place_the_window(shfqc):
    station, server = shfqc
    one = Sequence(shots=1).measure("q0")
    server.flight = 480  # 200 ns later than the station believes, so half of the tone is missed
    assert measured(one, station).readings[0, 0] == pytest.approx(BOTH[0] / 2)
    server.flight = 483
    station.q0.time_of_flight("241.5 ns")
    assert measured(one, station).readings[0, 0] == pytest.approx(BOTH[0])
    station.q0.readout_weights({"values": [[0, 0.5], 0]})
    assert measured(one, station).readings[0, 0] == pytest.approx(BOTH[0] / 4j)
    # The vendor's own helpers find the same on the device.
    channel = Instrument.find_instrument("lab_device").qachannels[0]
    weights = channel.readout.read_integration_weights([0]).get_raw_vector(0, complex_output=True)
    assert np.flatnonzero(weights)[[0, -1]].tolist() == [3, 402]
    assert channel.readout.read()[0, 0] * np.sqrt(2) / 1600 == pytest.approx(BOTH[0] / 4j)


def test_a_trace_shows_when_the_echo_came(shfqc):
    station, server = shfqc
    server.flight, server.transmission = 600, lambda area, shot: shot % 3
    station.readout.marker_delay("32 ns")
    station.q0.time_of_flight("300 ns")
    found = measured(Sequence(shots=6).measure("q0"), station, "traces")
    arrived = found.trace_times[0][abs(found.traces[0]) > 0.01]
    assert (arrived[0], arrived[-1]) == pytest.approx((300e-9, 699.5e-9))
    assert found.readings[0, 0] == pytest.approx(BOTH[0])
    assert server.triggers == 6


def test_the_next_shot_waits_for_the_echo(shfqc):
    station, server = shfqc
    station.q0.time_of_flight("20 us")
    qeed_lab.upload(Sequence().measure("q0"), station, start=True)
    assert server.playback().lengths[1] / 2e9 > 200e-9 + 212e-9 + 20e-6 + 400e-9
    assert len(server.live) == 3
    qeed_lab.stop(station)
    assert not (server.live or server.outputs_on)


def test_each_fault_gives_its_error_and_leaves_everything_off(shfqc):
    station, server = shfqc
    station.qa.configure(timeout=0.05, reference_clock="external")

    def sets(path, value):
        return lambda: server.nodes.update({path: value})

    def interrupt():
        server.at_poll = lambda: None
        raise KeyboardInterrupt

    def stray_trigger():
        if server.nodes[f"{QA}/generator/enable"]:
            server.nodes[f"{QA}/readout/result/acquired"] = 1

    for key, value, readings, error, words in [
        ("cabled", 1, "traces", InstrumentError, "had 0 of 4 triggers"),
        ("transmission", lambda *_: 3, None, InstrumentError, "input was over its range"),
        ("at_poll", sets(f"{QA}/readout/result/errors", 1), None, InstrumentError, "hold-off"),
        ("at_poll", sets(f"{QA}/output/overrangecount", 1), None, InstrumentError, "output was"),
        ("at_poll", sets(f"{QA}/generator/enable", 0), None, InstrumentError, "stopped or"),
        ("at_poll", sets(f"{server._clock}/status", 1), None, InstrumentError, "did not lock"),
        ("at_poll", sets("scopes/0/time", 1), "traces", InstrumentError, "scope did not finish"),
        ("at_poll", interrupt, "traces", KeyboardInterrupt, None),
        ("after_each_write", stray_trigger, None, InstrumentError, "before the sequence began"),
        ("failing", "weights/1", None, InstrumentError, "connection was lost"),
    ]:
        usual = getattr(server, key)
        setattr(server, key, value)
        with pytest.raises(error, match=words):
            measured(READ, station, readings)
        setattr(server, key, usual)
        assert not (server.live or server.outputs_on or server.running)
        assert not (server.nodes["scopes/0/enable"] or server.nodes[f"{QA}/readout/result/enable"])
    # The overranges that are still counted are not this batch's.
    np.testing.assert_allclose(measured(READ, station).readings, [BOTH])


def test_what_it_cannot_do_is_refused_before_anything_is_sent(shfqc):
    station, server = shfqc
    tone = Sequence().play("square", port="feedline", amplitude=0.01, duration=1e-7, frequency=7e9)
    for part, changes, sequence, words in [
        ("q0", {"readout_duration": "3 us"}, READ, "at most 2.048 us"),
        ("q0", {"time_of_flight": "1.9 us"}, READ, "windows span 2.26 us"),
        ("q0", {"time_of_flight": "140 us"}, Sequence().measure("q0"), "waits at most 131 us"),
        ("q0", {"readout_amplitude": "45 mV"}, READ, "peak of 9.* over the station's max_voltage"),
        ("q0", {"readout_frequency": "7.6 GHz"}, READ, "outside qa's band"),
        ("q0", {"readout_port": "drive", "readout_frequency": "5 GHz"}, READ, "no tone on qa"),
        ("q0", {}, tone.measure(), "only the readout tones"),
        ("q0", {}, Sequence(shots=2**19 + 1).measure(), "holds 524,288"),
        ("feedline", {"lo_frequency": "7.05 GHz"}, READ, "steps of 100 MHz"),
        ("feedline", {"mixer_gain": 1.1}, READ, "`mixer_gain` does not apply"),
        ("qa", {"trigger": "external"}, READ, "must be the readout's `port`"),
        ("qa", {"sample_rate": "1 GS/s"}, READ, "runs at 2 GS/s"),
        ("readout", {"analyser": "awg"}, READ, "no ZurichSHFQA"),
        ("readout", {"input_range": "-12 dBm"}, READ, "steps of 5"),
    ]:
        instrument = station.components[part]
        usual = {key: getattr(instrument.settings, key) for key in changes}
        with pytest.raises(InputError, match=words):
            instrument.configure(**changes)
            measured(sequence, station)
        instrument.configure(**usual)
    with pytest.raises(InputError, match="at most 65,536 traces"):
        measured(Sequence(shots=70_000).measure(), station, "traces")
    assert not server.written


def test_the_two_halves_of_an_shfqc_respect_each_others_users(shfqc):
    station, server = shfqc
    for ours, theirs in [(station.qa, "sgchannels/3"), (station.awg, QA)]:
        server.nodes[f"{theirs}/output/on"] = 1
        ours.reference_clock("external")
        with pytest.raises(InputError, match=f"{theirs} is on"):
            measured(READ, station)
        ours.reference_clock(None)
        server.nodes[f"{theirs}/output/on"] = 0
    station.readout_trigger.channel(9)
    with pytest.raises(InputError, match="this SHFQC has 8 channels"):
        measured(READ, station)
    station.readout_trigger.channel(3)
    server.nodes |= {f"{QA}/generator/enable": 1, f"{QA}/generator/auxtriggers/0/channel": 8}
    with pytest.raises(InputError, match="internal trigger, but the QA channel"):
        measured(READ, station)
    assert not server.written
    station.readout_trigger.channel(1)
    check = qeed_lab.check_station(station)
    assert (check.ok, check.findings["qa: read back"]) == (True, "identical")


def test_drive_and_readout_share_one_connection_and_regain_it(monkeypatch):
    server, sessions, connect = FakeQaServer("SHFQC"), [], zhinst.qcodes.ZISession

    def session(*address, **options):
        sessions.append(address)
        return connect(*address, connection=server, **options)

    monkeypatch.setattr(zhinst.qcodes, "ZISession", session)
    file = edited_station("shfqc", ("REPLACE-WITH-SERIAL@localhost", "dev1234@127.0.0.1"))
    with open_station(file) as station:
        assert measured(READ, station).readings[0, 0] == pytest.approx(BOTH[0])
        assert len(sessions) == 1
        server.failing = "result/length"
        with pytest.raises(InstrumentError, match="qa failed while setting up"):
            measured(READ, station)
        assert measured(READ, station).readings[0, 0] == pytest.approx(BOTH[0])
    assert len(sessions) == 2
    assert not Instrument.exist("awg_dev1234")


TEKTRONIX_AND_SHFQA = [
    ("instruments.ZurichSHFQC", "instruments.TektronixAWG5208\n    address: served-by:sim"),
    ("      instrument: lab_device\n      sample_rate: 2 GS/s", "      sample_rate: 1.2 GS/s"),
    ("instrument: awg", "instrument: lab_device"),
    ("1: {amplitude: 0.2 V}", "3: {amplitude: 0.2 V}"),
    ("2: {amplitude: 0.2 V}", "4: {amplitude: 0.2 V}"),
    ("{awg: qa, ", "{awg: qa, i_channel: 3, q_channel: 4, "),
    ("  q0:", "  sim: {type: qeed_lab.simulator.SimulatedBench, init: {qubits: {}}}\n  q0:"),
]


def test_an_shfqa_follows_another_makers_awg_and_leaves_its_other_channels_alone():
    with qa_lab("SHFQA2", *TEKTRONIX_AND_SHFQA) as (station, server):
        server.leader, server.cabled = station.sim.emulator, 2
        server.nodes |= {f"{QA}/output/on": 1, f"{QA}/generator/auxtriggers/0/channel": 2}
        with pytest.raises(InputError, match="qachannels/0 is in use and listens"):
            measured(READ, station)
        server.nodes[f"{QA}/generator/auxtriggers/0/channel"] = 0
        late = Sequence(shots=3).sweep(wait=[0, 7e-9, 113e-9]).delay("$wait").measure()
        np.testing.assert_allclose(measured(late, station).readings, [BOTH] * 3)
        with pytest.raises(InputError, match="one scope"):
            measured(READ, station, "traces")
        assert all(path.startswith("qachannels/1/") for path in server.written)
        server.nodes["scopes/0/enable"] = 0
        np.testing.assert_allclose(measured(READ, station, "traces").readings, [BOTH])
        assert server.live == [f"{QA}/output/on"]


def test_the_search_for_a_duration_stays_within_the_longest_window():
    with open_station("shfqc") as station:
        plan = fidelity.plan_duration(
            Target.on(Bench.of(station), "q0"), fidelity.DurationOptions()
        )
        assert max(plan.columns["duration"]) == pytest.approx(2.04e-6)


def test_the_vendors_compiler_takes_a_program_at_our_limit_and_it_plays_in_order():
    amplitudes = np.repeat(np.linspace(0.01, 0.04, 15), 2)
    with open_station(shfqc_file()) as station:
        sweep = Sequence().sweep(a=amplitudes).measure("q0", amplitude="$a").measure("q1")
        program = qeed_lab.compile_sequence(sweep, station, "out.zip")["qa"]
        setup = Bench.of(station).setup
        shares = [Scheduler(sweep, setup).shares(k)["qa"] for k in range(len(amplitudes))]
        most = shares + shares[-4:] * 810 + shares[-4:-2]
        fullest = station.qa.compile(most, setup.on("qa"))
        with pytest.raises(CapacityError, match="sequencer instructions"):
            station.qa.compile(most + shares[:1], setup.on("qa"))
    elf, report = compile_seqc(fullest.seqc, "SHFQA4", "", 0, sequencer="qa")
    assert report["messages"] == ""
    assert [mask for mask, _, _ in masks_of(elf)] == [sum(1 << k for k in s) for s in fullest.slots]
    with zipfile.ZipFile("out.qa.zip") as archive:
        assert archive.read("sequence.seqc").decode() == program.seqc
        assert json.loads(archive.read("program.json"))["nodes"][f"{QA}/output/range"] == -10
        assert abs(np.load(archive.open("waves/15.npy"))) == pytest.approx(0.4)
