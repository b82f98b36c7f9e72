"""The QRM, by q1simulator's own windows, the vendor's dummy, closed forms and planted errors."""

from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
from backends._qblox_readout_lab import (
    LINE,
    ONE,
    SECOND_QUBIT,
    exported,
    is_off,
    looped_back,
    read,
    spans,
    station_file,
)
from backends.qblox import run_by_q1simulator
from qblox_instruments import (
    Cluster,
    ClusterType,
    DummyBinnedAcquisitionData,
    SequencerStatusFlags,
)
from support import edited_station

import qeed_lab
from qeed_lab import InputError, InstrumentError, Sequence, open_station
from qeed_lab.compiler.scheduler import Scheduler
from qeed_lab.errors import CapacityError
from qeed_lab.instruments import Acquisition
from qeed_lab.instruments.qblox import recording
from qeed_lab.instruments.station import Bench
from qeed_lab.runs.acquiring import usual_echo
from qeed_lab.runs.pacing import with_longer_end
from qeed_lab.simulator import SimulatedCluster


@pytest.fixture(scope="module")
def cluster():
    with closing(SimulatedCluster("cluster", {2: "QCM", 4: "QRM", 9: "QCM-RF"}, "sim")) as cluster:
        yield cluster


@pytest.fixture
def lab(cluster):
    with open_station(station_file()) as station:
        yield station


@pytest.fixture
def pair(cluster):
    with open_station(station_file(*SECOND_QUBIT)) as station:
        yield station


@pytest.mark.parametrize(("drive_delay", "tone_delay"), [(30, 7), (0, 90)])
def test_windows_line_up_with_the_drive_in_q1simulator(lab, drive_delay, tone_delay):
    for module, delay in (lab.qcm, drive_delay), (lab.qrm, tone_delay):
        for channel in module.ch1, module.ch2:
            channel.delay(delay * 1e-9)
    lab.q0.reset_time(1e-6)
    sweep = Sequence().sweep(t=[20e-9, 1001e-9, 57e-9]).play("square", gate="X90", duration="$t")
    played = run_by_q1simulator(exported(sweep.measure(), lab))
    drives, tones = spans(played[2, 0]) - drive_delay, spans(played[4, 0]) - tone_delay
    windows = [(t[1], t[-1]) for t, _, _ in played[4, 1].get_acquisition_windows()]
    assert np.diff(drives).ravel().tolist() == [20, 1001, 57]
    assert np.array_equal(tones, drives[:, 1:] + [0, 600])
    assert np.array_equal(windows, tones + tone_delay + 212)
    assert (drives[1:, 0] - tones[:-1, 1] >= 1000 + 212).all()
    assert (
        played[4, 1].get_acquisitions()["qeed_echoes"]["acquisition"]["bins"]["avg_cnt"] == [1] * 3
    )


def test_each_point_has_its_own_tone_and_window_in_the_echos_convention(lab):
    looped_back(lab)
    sweep = Sequence(shots=3).sweep(f=[7.1234567e9, 6.93e9], t=[400e-9, 301e-9], a=[0.05, 0.2])
    sweep = sweep.delay(13e-9).measure(frequency="$f", amplitude="$a", duration="$t")
    found = read(sweep, lab)
    np.testing.assert_allclose(found.readings[:, 0], LINE * found.columns["a"], rtol=0.01)


def test_two_qubits_on_a_line_have_their_own_complex_weights(pair):
    looped_back(pair)
    pair.q1.configure(readout_frequency=7.0975e9, readout_duration=600e-9)  # 100 MHz from q0's
    pair.q0.readout_weights({"values": [[0, 1], [0.5, -0.25], 0]})
    pair.q1.readout_weights({"values": [[0.6, 0.8], -0.2]})
    pair.readout.configure(single_shots=True, input_gain=9, marker_delay=210e-9)
    wanted = LINE * np.array([0.08 * (0.5 - 0.75j) / 3, 0.1 * (0.4 - 0.8j) / 2])
    np.testing.assert_allclose(read(ONE, pair).single_shots[0], [wanted] * 2, atol=5e-5)
    pair.feedline.mixer_gain(1.1)
    with pytest.raises(InputError, match="needs 8 sequencers.* 4 to acquire"):
        read(ONE, pair)


def test_a_qubit_without_a_tone_is_read_at_0_hz_in_its_own_window(cluster):
    frame = "measure: [{level: 0.3 V, port: feedline}, delay: 20 ns, acquire: 100 ns, delay: 20 ns]"
    file = station_file(
        ("IqPort\n    init: {awg: qrm, lo_frequency: 7.1 GHz,", "BasebandPort\n    init: {PORT,"),
        ("PORT", "awg: qrm, channel: 2"),
        ("readout_port: feedline", frame),
        *[(f"readout_{key}:", "#") for key in ("frequency", "amplitude", "duration")],
    )
    with open_station(file) as station:
        assert read(ONE, looped_back(station)).readings == pytest.approx(0.3j * LINE, rel=5e-3)


def test_a_trace_shows_the_time_of_flight_even_in_shots_shorter_than_the_scope(lab):
    looped_back(lab).q0.configure(time_of_flight=0, reset_time=3e-6)
    found = read(Sequence(shots=3).measure(), lab, "traces")
    times, trace = found.trace_times[0], found.traces[0]
    arrived = times[abs(trace) > 0.004]
    assert (arrived[0], arrived[-1], len(times)) == pytest.approx(
        (212e-9, 812e-9, 1600), abs=1.1e-9
    )
    wanted = 0.08 * LINE * np.exp(2j * np.pi * 97.5e6 * (times - 212e-9))
    np.testing.assert_allclose(trace[230:800], wanted[230:800], atol=4e-4)


def test_joint_counts_three_states_and_single_shots_are_those_prepared(pair):
    pair.sim.feedline.noise(0.2e-3)
    cases = [
        Sequence().delay(8e-9, qubit="q0"),
        *(Sequence().gate("X180", qubit=q) for q in ("q0", "q1")),
    ]
    sweep = Sequence(shots=40).sweep(k=range(3)).choose("$k", cases).measure()
    signals, setup = read(sweep, pair).readings, Bench.of(pair).setup
    for k, more in enumerate([[], [1.0]]):
        made_for = usual_echo(setup, f"q{k}").settings
        centres = [signals[0, k], signals[k + 1, k], *more]
        pair.components[f"q{k}"].discriminator({"centres": centres, "made_for": made_for})
    counts = read(sweep, pair).readings
    assert counts.shape == (3, 2, 3)
    assert min(counts[0, 0, 0], counts[1, 1, 0], counts[2, 0, 1]) >= 37
    pair.readout.configure(single_shots=True, max_points=2)
    states = read(sweep, pair).single_shots.mean(axis=1)
    np.testing.assert_allclose(states, [[0, 0], [1, 0], [0, 1]], atol=0.08)


def test_the_plateau_recovers_planted_errors_through_a_qcm_and_a_qrm(lab):
    lab.sim.q0.frequency(5.1015e9)
    lab.sim.q0.rabi_per_volt(95e6)
    for key in "t2", "t1", "anharmonicity":
        lab.sim.q0.parameters[key](None)
    lab.q0.configure(anharmonicity=None, readout_duration=300e-9, readout_amplitude=0.25)
    (fit,) = qeed_lab.calibrate(lab, "plateau", points=7, shots=100).fits
    assert fit.ok
    for name, truth, most in ("frequency_offset", 1.5e6, 0.2e6), ("gain", 0.95, 0.006):
        assert fit.values[name].error < most
        assert fit.values[name].value == pytest.approx(truth, abs=4 * fit.values[name].error)


def test_a_qrm_rf_follows_another_vendors_awg_or_says_that_no_trigger_came():
    leader = "TektronixAWG5208\n    address: served-by:sim\n    init: {sample_rate: 1 GS/s}"
    file = edited_station(
        "sim_qblox",
        (
            "awg: Cluster\n      marker_channel: 5",
            "marker_awg: rack\n      followers: {rack: RACK}",
        ),
        ("RACK", "{model: Cluster, trigger_latency: 250 ns}"),
        ("i_channel: 5\n        q_channel: 6", "awg: rack"),
        ("  cluster:", "  rack:"),
        (
            "bench: sim\n      modules: {2: QCM, 4: QRM}",
            "bench: sim.rack\n      modules: {4: QRM-RF}",
        ),
        ("QbloxQCM  # or QbloxQCMRF\n    init: {instrument: cluster, slot: 2}", leader),
        ("QbloxQRM ", "QbloxQRMRF "),
        ("cluster, slot: 4, trigger: sync", "rack, slot: 4, trigger: go, FOLLOWS"),
        ("FOLLOWS", "trigger_latency: 506 ns, reference_clock: external, attenuation: 4"),
        ("input_gain: 2", "input_gain: -6"),
        ("  q0:\n    type", "  go:\n    type: MARKER\n  q0:\n    type"),
        ("MARKER", "qeed_lab.instruments.MarkerPort\n    init: {awg: qcm, channel: 1, marker: 2}"),
    )
    with open_station(file) as station:
        looped_back(station).sim.feedline.noise(2e-5)
        sweep = Sequence(shots=9).sweep(a=[0.1, 0.3, 0.2]).measure(amplitude="$a")
        line = LINE * 10 ** (-4 / 20)
        wanted = line * np.array([0.1, 0.3, 0.2])
        np.testing.assert_allclose(read(sweep, station).readings[:, 0], wanted, rtol=5e-3)
        module = station.rack.module4
        assert (module.out0_in0_lo_freq(), module.out0_att(), module.in0_att()) == (7.1e9, 4, 6)
        station.q0.reset_time(0)
        trace = read(ONE, station, "traces").readings[0, 0]
        assert trace == pytest.approx(0.08 * line, rel=0.01)
        station.qrm.timeout(0.02)
        station.sim.rack.trigger_marker(3)
        with pytest.raises(InstrumentError, match="had not finished.* trigger input"):
            read(ONE, station)
        assert not station.rack.emulator.running


def test_the_vendors_own_dummy_gives_the_bins_that_we_read():
    file = station_file(*[("instrument: cluster", "instrument: plain")] * 2)
    modules = {2: ClusterType.CLUSTER_QCM, 4: ClusterType.CLUSTER_QRM}
    with closing(Cluster("plain", dummy_cfg=modules)) as plain, open_station(file) as station:
        station.q0.configure(readout_frequency=7.1e9)
        sums = [DummyBinnedAcquisitionData((60 * k, -30), 0, 2) for k in (1, 2)]
        plain.module4.sequencer1.set_dummy_binned_acquisition_data("qeed_echoes", sums)
        with pytest.MonkeyPatch.context() as patch:  # a dummy's sequencers end at once
            patch.setattr(recording, "is_busy", lambda sequencer: True)
            found = read(Sequence(shots=2).sweep(t=[0, 8e-9]).delay("$t").measure(), station)
    volts = 0.5 * 10 ** (-2 / 20) / np.sqrt(2)
    np.testing.assert_allclose(found.readings[:, 0], volts * np.array([0.1 - 0.05j, 0.2 - 0.05j]))


def test_every_sync_en_is_on_before_any_start_and_the_qrm_starts_last(lab, cluster, monkeypatch):
    starts, real = [], cluster.emulator.start

    def start(key):
        if "wait_sync" in cluster.emulator.settings(key)["sequence"]["program"]:
            modules = cluster.module2, cluster.module4
            starts.append((key, sum(s.sync_en() for m in modules for s in m.sequencers)))
        real(key)

    monkeypatch.setattr(cluster.emulator, "start", start)
    assert not read(ONE, looped_back(lab)).notes
    assert starts == [((2, 0), 3), ((4, 0), 3), ((4, 1), 3)]
    qeed_lab.upload(ONE, lab)
    with pytest.raises(InstrumentError, match="not alone"):
        lab.qrm.start()
    with (
        cluster.module9.sequencer5.sync_en.set_to(True),
        pytest.raises(InstrumentError, match="sync_en of sequencer 5 in slot 9 is on"),
    ):
        read(ONE, lab)
    assert len(starts) == 3
    assert is_off(cluster)


def lose_a_shot(cluster, key):
    cluster.emulator.taken[key].counts[-1] -= 1


def lose_the_clock(cluster, key):
    drive = cluster.emulator.running[2, 0]
    drive.run = replace(drive.run, faults=("CLOCK_INSTABILITY",))


def overflow_the_queue(cluster, key):
    cluster.emulator.taken[key].flags.add(SequencerStatusFlags.ACQ_BINNING_FIFO_ERROR.name)


def press_ctrl_c(cluster, key):
    raise KeyboardInterrupt


@pytest.mark.parametrize(
    ("fault", "error", "words"),
    [
        (lose_a_shot, InstrumentError, "made 3 acquisitions, where 4"),
        (lose_the_clock, InstrumentError, "sequencer 0 in slot 2 reported CLOCK_INSTABILITY"),
        (lambda cluster, key: cluster.stop_sequencer(2, 0), InstrumentError, "not running"),
        (overflow_the_queue, InstrumentError, "FIFO_ERROR"),
        (press_ctrl_c, KeyboardInterrupt, None),
    ],
)
def test_a_fault_gives_no_readings_and_leaves_all_off(lab, cluster, fault, error, words):
    sweep = Sequence(shots=2).sweep(a=[0.1, 0.2]).measure(amplitude="$a")
    fetch = looped_back(lab).readout.fetch
    lab.readout.fetch = lambda: (fault(cluster, (4, 1)), fetch())[1]
    with pytest.raises(error, match=words):
        read(sweep, lab)
    assert is_off(cluster)
    if error is KeyboardInterrupt:
        lab.readout.fetch = fetch
        np.testing.assert_allclose(read(sweep, lab).readings[:, 0] / LINE, [0.1, 0.2], rtol=5e-3)


def test_a_fault_that_the_readout_cannot_see_shows_after_the_batch(lab, cluster):
    qeed_lab.upload(ONE, lab, start=True)
    lose_the_clock(cluster, None)
    with pytest.raises(InstrumentError, match="qcm .*sequencer 0 reported CLOCK_INSTABILITY"):
        lab.qcm.check_played()
    lab.qrm.stop()
    assert is_off(cluster)


def test_a_longer_last_shot_is_longer_on_every_module(lab):
    scheduler = Scheduler(Sequence().sweep(t=[0, 8e-9]).delay("$t").measure(), Bench.of(lab).setup)
    first, last = with_longer_end([scheduler.shares(0), scheduler.shares(1)], scheduler.setup)
    assert last["qrm"].reset == last["qcm"].reset > first["qcm"].reset


@pytest.mark.parametrize("readings", [None, "traces"])
def test_a_clipped_input_is_an_error(lab, cluster, readings):
    looped_back(lab).readout.input_gain(26)
    with pytest.raises(InstrumentError, match="out of range.* `input_gain`"):
        read(Sequence(shots=1).measure(amplitude=0.2), lab, readings)
    assert is_off(cluster)


def test_what_others_left_behind_is_reset_or_named(lab, cluster):
    module, theirs = cluster.module4, cluster.module4.sequencer5
    module.marker0_inv_en(True)
    module.sequencer1.connect_acq_Q("off")
    assert read(ONE, looped_back(lab)).readings[0, 0] == pytest.approx(0.08 * LINE, rel=5e-3)
    with (
        theirs.marker_ovr_en.set_to(True),
        theirs.marker_ovr_value.set_to(1),
        pytest.raises(InstrumentError, match="sequencer 5 .*holds one of our markers high"),
    ):
        read(ONE, lab)
    with (
        theirs.offset_awg_path0.set_to(0.1),
        theirs.connect_out0.set_to("I"),
        pytest.raises(InstrumentError, match="sequencer 5 .*adds an offset"),
    ):
        read(ONE, lab)


def test_windows_beyond_the_weights_memory_split_a_sweep(lab):
    looped_back(lab)
    sweep = Sequence(shots=1).sweep(t=[9001e-9, 9002e-9, 20e-6]).measure(duration="$t")
    with pytest.raises(CapacityError, match="samples of weights"):
        qeed_lab.compile_sequence(sweep, lab)
    np.testing.assert_allclose(read(sweep, lab).readings[:, 0], 0.08 * LINE, rtol=5e-3)


def test_a_compile_counts_the_instructions_that_any_acquisition_will_add(lab):
    lab.q0.reset_time(1e-6)
    program = qeed_lab.compile_sequence(ONE, lab)["qrm"]
    echoes = tuple(tuple(each.values()) for _, (each,) in program.listening.shots)
    (track,) = program.listening.tracks(Acquisition(("q0",), 5, echoes), frozenset()).values()
    assert len(track.text.splitlines()) + track.text.count("loop") <= program.tracks[1].instructions
    assert lab.qrm.limits.max_steps == 12_288


@pytest.mark.parametrize(
    ("edit", "words"),
    [
        ((", trigger: sync", ""), "would not keep time.* `sync`"),
        (("absent, slot: 4", "another, slot: 4"), "same Qblox Cluster"),
        (("slot: 2", "slot: 2, trigger: external"), "same Qblox Cluster"),
        (("awg: qrm, input", "awg: qcm, input"), "QCM, which has no input"),
        (("awg: qrm, lo", "awg: qcm, i_channel: 3, q_channel: 4, lo"), "tones that it plays"),
        (("input_gain: 2", "marker_delay: 213 ns"), "before the readout's marker"),
        (("input_gain: 2", "input_gain: -8"), "takes -6 to 26 dB"),
        (("duration: 600 ns", "duration: 20.001 us"), "multiple of 4 ns"),
        (("7.1975 GHz", "7.7 GHz"), "half the sample rate"),
    ],
)
def test_what_cannot_be_read_is_refused_before_connecting(edit, words):
    file = station_file(*[("instrument: cluster", "instrument: absent")] * 2, edit)
    with open_station(file) as station, pytest.raises(InputError, match=words):
        read(ONE, station)


def test_too_many_bins_and_too_long_a_trace_are_refused(lab):
    lab.q0.reset_time(0)
    with pytest.raises(InputError, match="4,000,000 bins.* Take fewer shots"):
        read(Sequence(shots=4 * 10**6).measure(), lab, "shots")
    with pytest.raises(InputError, match="the scope holds 16.384"):
        read(Sequence(shots=1).measure(duration=20e-6), lab, "traces")


def test_too_few_sequencers_for_the_image_still_null_the_leakage(cluster):
    file = station_file(("slot: 2}", "slot: 2, sequencers: [0, 1, 2]}"))
    with qeed_lab.open_station(file) as station:
        station.sim.q0.leakage_i(0.03)
        result = qeed_lab.calibrate(station, "mixer", rough=True)
        assert station.drive.mixer_offset_i() == pytest.approx(-0.03, abs=2e-3)
    assert "the image was not nulled" in result.fits[-1].warnings[0]
