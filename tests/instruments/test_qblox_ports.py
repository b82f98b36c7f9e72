"""Levels, tones, markers, swaps and triggers on a QCM, by the samples that q1simulator gives."""

import json
from contextlib import closing
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from backends._qblox_lab import (
    CODE,
    QCM,
    lab_file,
    markers_of,
    on_bench,
    reference,
    worst_error,
)
from backends.qblox import dummy_cluster, joined
from qblox_instruments import SequencerStates
from support import edited_station, exact_p1

import qeed_lab
from qeed_lab import Gate, InputError, InstrumentError, Sequence
from qeed_lab.compiler.scheduler import Scheduler
from qeed_lab.instruments.station import Bench

BOTH = ["q0", "q1"]
FLIP = Sequence().gate("X180").measure()
SPIN_LEADER = """TektronixAWG5208
    address: served-by:sim
    init:
      sample_rate: 500 MS/s
      reference_clock: internal
      channels:
        1: {amplitude: 0.75 Vpp}
        2: {amplitude: 0.75 Vpp}
"""
SPIN_FOLLOWER = """TektronixAWG5014C
    address: served-by:sim.gates
    init:
      sample_rate: 120 MS/s
"""
PAIR_AWG = """TektronixAWG5208
    address: served-by:sim
    init:
      sample_rate: 2.5 GS/s
      channels: {5: {amplitude: 0.75 V}, 6: {amplitude: 0.75 V}}
"""


@pytest.fixture(scope="module")
def cluster():
    with closing(dummy_cluster(QRM=6)) as cluster:
        yield cluster


@pytest.fixture
def lab(cluster):
    with on_bench(lab_file(), cluster) as station:
        yield station


@pytest.fixture
def follower(cluster):
    file = lab_file(6, ("slot: 2", "slot: 2\n      trigger: external"))
    with on_bench(file, cluster) as station:
        yield station


def tone(duration, frequency, shape="cosine", amplitude=0.3, **more):
    given = {"duration": duration, "frequency": frequency, "amplitude": amplitude, **more}
    return Sequence().play(shape, port="drive", **given)


def random_steps(random, ports):
    steps = Sequence()
    for kind in random.integers(7, size=7):
        port, volts = str(random.choice(ports)), random.uniform(-1, 1)
        ns = int(random.choice([4, 14, 250, 1500]) + random.integers(12)) * 1e-9
        steps = [
            steps.level(volts, port=port),
            steps.level(volts, port=port).delay(ns),
            steps.level(volts, port=port, ramp=ns),
            steps.play("cosine", port=port, duration=min(ns, 600e-9), amplitude=volts),
            steps.play("square", port=port, duration=ns, amplitude=volts),
            steps.play("R1_pi", port=port, duration=41e-9, amplitude=volts),
            steps.delay(ns),
        ][kind]
    return steps


def random_sequence(seed):
    random, cases = np.random.default_rng(seed), []
    for _ in range(3):
        late = [Sequence().delay(int(n) * 1e-9) for n in random.integers(4, 90, size=2)]
        phase, frequency = random.uniform(-3, 3), 5e9 + random.uniform(-2e8, 2e8)
        tones = Sequence().parallel(
            Sequence().gate("X90", drive_offset=2e6).rz(phase).gate("Y180"),
            late[0].then(tone(70e-9, frequency, phase=phase), tone(33e-9, 5.1037e9)),
            late[1].then(tone(400e-9, 4.93e9, "square", phase=-phase)),
        )
        flags = Sequence().marker(12e-9, port="switch").delay(20e-9).marker(31e-9, port="scope")
        branches = random_steps(random, ["left"]), random_steps(random, ["right"]), tones
        together = Sequence().parallel(*branches, flags.then(flags))
        cases.append(together.then(random_steps(random, ["left", "right"])).delay(20e-9))
    return Sequence().sweep(case=range(3)).choose("$case", cases).measure()


@pytest.mark.parametrize(("seed", "sequencers"), [(0, 6), (1, 5), (2, 5)])
def test_random_sequences_match_the_reference(cluster, seed, sequencers, record_property):
    with on_bench(lab_file(sequencers), cluster) as station:
        for number, delay in {1: 3, 2: 3, 3: 5 * seed, 4: 3 + 200 * (seed % 2)}.items():
            station.awg.submodules[f"ch{number}"].delay(delay * 1e-9)
        error = worst_error(random_sequence(seed), station)
        assert len(station.sim.emulator.running) == sequencers
    record_property("codes", float(error))
    assert error < 5  # q1simulator truncates twice for each of three carriers


def test_long_levels_ramps_and_tones_take_little_memory(lab):
    steps = Sequence().level(-1.3, port="left", ramp=131_075e-9).delay(70e-6)
    steps = steps.level(0.02, port="right", ramp=40e-6).then(tone(30e-6, 5.05e9, "square"))
    assert worst_error(steps.measure(), lab) < 3
    assert qeed_lab.compile_sequence(steps.measure(), lab).memory < 2100
    held = Sequence().level(0.3, port="left").delay("0.5 s").measure()
    assert qeed_lab.compile_sequence(held, lab).memory == 4


def test_a_shape_is_stored_once_for_any_height_and_level(lab):
    steps = Sequence().sweep(v=np.linspace(-1, 1, 6)).level("$v", port="right", ramp=100e-9)
    bump = Sequence().play("cosine", port="right", duration=40e-9, amplitude="$v")
    program = qeed_lab.compile_sequence(steps.repeat(100, bump).measure(), lab)
    assert (program.memory, program.sizes["instructions"] < 120) == (4 + 100 + 40, True)
    assert repr(program).startswith("<QbloxProgram: 6 points")


def test_levels_that_come_faster_than_instructions_and_span_the_range_are_exact(lab):
    fast = Sequence().level(2.5, port="right").delay(5e-9).level(-2.5, port="right").delay(4e-9)
    steps = Sequence().repeat(300, fast).level(2.5, port="right", ramp=50e-9).delay(30e-9)
    assert worst_error(steps.level(-2.5, port="right", ramp=300e-9).measure(), lab) < 3


def test_a_bias_tee_is_compensated(lab):
    lab.left.configure(bias_tee=100e-6, idle_voltage=0)
    steps = Sequence().level(0.4, port="left").delay(3e-6).level(0, port="left", ramp=400e-9)
    assert worst_error(steps.measure(), lab) < 3


def on_port(name, volts):
    return Sequence().play("square", port=name, duration=20e-9, amplitude=volts)


def two_markers(apart):
    later = Sequence().marker(20e-9 + apart, port="scope")
    return Sequence().parallel(Sequence().marker(20e-9, port="switch"), later).delay(9e-9)


@pytest.mark.parametrize(
    ("sequencers", "edits", "steps", "words"),
    [
        (6, [], on_port("right", 2.5001), r"channel 4 \(right\).* max_voltage"),
        (6, [], on_port("left", 2.41), "over its full scale"),
        (6, [], on_port("left", -2.55), "from its idle level"),
        (6, [], Sequence().parallel(*[tone(9e-8, 5e9, amplitude=0.7)] * 3), "max_voltage"),
        (3, [], Sequence().parallel(*[tone(9e-8, 5e9)] * 2), "needs 4 sequencers"),
        (2, [], two_markers(2e-9), "switch and scope share .* one more under `sequencers`"),
        (6, [("marker: 4", "marker: 2")], Sequence(), "both M2"),
        (6, [("channel: 3,", "channel: 3, line_response: 1e8,")], Sequence(), "line_response"),
        (6, [("QbloxQCM", "QbloxQCMRF")], Sequence(), "left: a QCM-RF has no baseband output"),
    ],
)
def test_what_cannot_be_played_is_refused(sequencers, edits, steps, words):
    with pytest.raises(InputError, match=words):
        qeed_lab.compile_sequence(steps.measure(), lab_file(sequencers, *edits))


def test_close_edges_of_two_markers_play_where_each_has_a_sequencer(lab):
    assert worst_error(two_markers(2e-9).measure(), lab) < 1


def test_an_idle_level_stays_between_batches_and_ends_with_a_stop_or_a_failure(
    lab, cluster, monkeypatch
):
    module, seen = cluster.module2, []
    offset = module.parameters["out2_offset"]
    monkeypatch.setattr(offset, "set", lambda v, real=offset.set: (seen.append(v), real(v)))
    lab.readout.max_points(1)
    sweep = Sequence(shots=5).sweep(v=[0.2, 0.3]).level("$v", port="left").measure()
    qeed_lab.run(sweep, lab)
    assert seen == [0, 0.1, 0.1, 0]

    def paused():
        program = qeed_lab.upload(sweep, lab, start=True)
        lab.awg.pause()
        assert (offset(), lab.sim.emulator.running) == (pytest.approx(0.1), {})
        return program

    paused()
    lab.awg._ours.clear()
    lab.awg._our_offsets.clear()
    qeed_lab.stop(lab)  # as a new process would
    assert offset() == 0
    program = paused()
    broken = replace(program.tracks[0], text="nonsense")
    with pytest.raises(InstrumentError):
        lab.awg.upload(replace(program, tracks={**program.tracks, 0: broken}))
    assert offset() == 0


def test_a_level_that_a_stop_left_in_a_sequencer_is_cleared_before_it_is_connected(
    lab, cluster, monkeypatch
):
    qeed_lab.upload(Sequence().level(1, port="left").measure(), lab, start=True)
    lab.awg.pause()
    sequencer, starts = cluster.module2.sequencer1, []

    def start(real=sequencer.start_sequencer):
        text = sequencer.sequence.cache.get(get_if_invalid=False)["program"]
        starts.append((sequencer.connect_out2(), "set_awg_offs 0,0" in text, "sweep" in text))
        real()

    monkeypatch.setattr(sequencer, "start_sequencer", start)
    lab.awg.start()
    assert starts == [("off", True, False), ("I", True, True)]


def pair_file(*edits):
    return edited_station("sim_transmon_pair", (PAIR_AWG, QCM), *edits)


def test_a_pair_with_six_channels_is_refused():
    with pytest.raises(InputError, match="channels 1 to 4, not 5, and the station uses 6"):
        qeed_lab.compile_sequence("iswap", pair_file())


@pytest.mark.parametrize("settling", [[], [[0.02, 10e-9]]])
def test_iswap_has_the_reference_samples_and_the_textbook_result(
    cluster, record_property, settling
):
    shared = [
        ("i_channel: 3, q_channel: 4", "i_channel: 1, q_channel: 2"),
        ("channel: 5", "channel: 3"),
        ("channel: 6", "channel: 4"),
        ("reset_time: 400 us", "reset_time: 1003 ns"),
        ("max_voltage: 0.25 V", "max_voltage: 0.5 V"),
    ]
    random, cases, expected = np.random.default_rng(0), [], []
    for gate, (stay, move) in [("iSWAP", (0, 1j)), ("sqrt_iSWAP", (0.5**0.5, 1j * 0.5**0.5))] * 3:
        swap = np.eye(4, dtype=complex)
        swap[1:3, 1:3] = [[stay, move], [move, stay]]
        steps, state = Sequence(), np.eye(4)[0]
        for layer in range(3):
            names = [f"({x:.2f},{y:.2f},{z:.2f})100" for x, y, z in random.normal(size=(2, 3))]
            steps = steps.gate(names[0], qubit="q0").barrier().gate(names[1], qubit="q1")
            state = np.kron(*(Gate.parse(name).unitary for name in names)) @ state
            if layer < 2:
                steps = steps.delay(int(random.integers(4, 30)) * 1e-9).gate(gate, qubits=BOTH)
                state = swap @ state
        cases.append(steps)
        expected.append(np.abs(state) ** 2)
    with on_bench(pair_file(*shared * 2), cluster) as station:
        for name in BOTH:
            for key in "t2", "t1", "anharmonicity":
                station.sim.submodules[name].parameters[key](None)
            station.components[name].drag(0)
        truth = station.sim.coupler
        truth.zz(0)
        truth.settling(settling)
        station.coupler.configure(
            transfer=truth.transfer(), detuning_per_volt=-996e6, settling=settling
        )
        sequence = Sequence().sweep(k=range(len(cases))).choose("$k", cases).measure()
        error = worst_error(sequence, station)
        missed = np.abs(station.sim.populations(*BOTH).reshape(-1, 4) - expected).max()
    record_property("errors", f"{error:.2f} codes, {missed:.2g} in population")
    assert error < 3
    # Two codes are 150 kHz. A settling that is not undone would miss by 0.2.
    assert missed < (0.02 if settling else 0.015)


RABI = Sequence().sweep(a=[0, 0.5, 1]).gate("X180", amplitude="$a").measure()


def calibrated(spin):
    spin.sim.q0.frequency_noise(0)
    spin.q0.configure(frequency=16.00015e9, rabi_per_volt=13e6)


def test_as_a_leader_it_keeps_the_period_and_each_shots_reset(cluster):
    with on_bench(edited_station("sim_spin", (SPIN_LEADER, QCM)), cluster) as spin:
        calibrated(spin)
        spin.q0.reset_time(0)
        waits = Sequence().sweep(t=[7e-9, 1013e-9, 58e-9]).delay("$t").gate("X180").measure()
        assert exact_p1(waits, spin).min() > 0.97
        segment = joined(spin.sim.emulator.playback().loop)
        scheduler = Scheduler(waits, Bench.of(spin).setup)
    markers = segment.traces[1].markers
    rises = np.flatnonzero(markers & ~np.roll(markers, 1) & 2)
    for point, period in enumerate(np.diff(rises, append=rises[0] + segment.length)):
        share = scheduler.shares(point)["awg"]
        assert period % 25 == 0  # in which 120 MS/s makes whole samples
        assert 0 <= period - share.length - share.reset < 25


def test_as_a_follower_it_plays_the_plunger_of_a_spin(cluster):
    edits = (SPIN_FOLLOWER, QCM), ("      channels:\n        1: {amplitude: 0.3 Vpp}\n", "")
    with on_bench(edited_station("sim_spin", *edits), cluster, "gates") as spin:
        calibrated(spin)
        spin.sim.gates.trigger_latency(600e-9 - 256e-9)
        np.testing.assert_allclose(exact_p1(RABI, spin), [0, 0.5, 1], atol=0.02)
        assert cluster.parameters["reference_source"]() == "external"
    cluster.parameters["reference_source"]("internal")


def test_a_follower_begins_256_ns_after_each_trigger_and_waits_at_rest(follower):
    follower.awg.ch3.delay(70e-9)
    sequence = random_sequence(5)
    qeed_lab.upload(sequence, follower, start=True)
    playback, wanted = follower.sim.emulator.playback(), reference(sequence, follower)
    assert playback.trigger_level
    recovery = Bench.of(follower).setup.timings["awg"].recovery * 1e9
    firsts = [k for k, segment in enumerate(playback.loop) if segment.waiting]
    assert len(firsts) == len(wanted.shots)
    for point, (first, end) in enumerate(pairwise([*firsts, None])):
        shot = joined(playback.loop[first:end])
        assert [shot.waiting[n] for n in range(1, 5)] == pytest.approx([0, 0, 0.1, 0])
        assert shot.length < wanted.shots[point].length + recovery
        markers = markers_of(wanted, point)
        around = 256, shot.length - 256 - len(markers)
        assert np.array_equal(shot.traces[1].markers, np.pad(markers, around))
        for number, trace in list(shot.traces.items())[:4]:
            volts = np.pad(
                wanted.volts(number, point), around, constant_values=shot.waiting[number]
            )
            assert np.abs(trace.volts - volts).max() < 5 * CODE
    assert "24 ns" in qeed_lab.compile_sequence(FLIP, follower, "flip.json").notes[0]
    assert 15 in json.loads(Path("flip.json").read_text())["cluster"].values()


def test_the_trigger_input_is_put_back_or_else_used_as_it_is(follower, cluster):
    on, address = (cluster.parameters[f"ext_trigger_input_trigger_{k}"] for k in ("en", "address"))
    qeed_lab.upload(FLIP, follower, start=True)
    assert (on(), address(), cluster.module2.sequencer0.sync_en()) == (True, 15, False)
    follower.awg.stop()
    assert (on(), address()) == (False, 1)
    with on.set_to(True), address.set_to(7):
        qeed_lab.upload(FLIP, follower, start=True)
        assert follower.sim.emulator.playback().trigger_level
        follower.awg.stop()
        assert (on(), address()) == (True, 7)


def test_a_follower_refuses_what_would_trigger_it_falsely_or_hold_it_up(follower, cluster):
    theirs = cluster.module6.sequencer3
    theirs.thresholded_acq_trigger_address(15)
    with (
        theirs.thresholded_acq_trigger_en.set_to(True),
        pytest.raises(
            InstrumentError, match="sequencer 3 in slot 6 .*sends triggers on address 15"
        ),
    ):
        qeed_lab.upload(FLIP, follower)
    with theirs.sync_en.set_to(True), pytest.raises(InstrumentError, match="has sync_en on"):
        qeed_lab.upload(FLIP, follower, start=True)


def test_the_clock_is_not_changed_under_another_user(lab, cluster, monkeypatch):
    running = SimpleNamespace(state=SequencerStates.RUNNING)
    monkeypatch.setattr(cluster.module4.sequencer0, "get_sequencer_status", lambda: running)
    lab.awg.reference_clock("internal")
    program = qeed_lab.upload(FLIP, lab, start=True)
    lab.awg.reference_clock("external")
    for refusing in lab.awg.check, lab.awg.upload:
        with pytest.raises(InstrumentError, match="sequencer 0 in slot 4 is running"):
            refusing(program)
    assert cluster.parameters["reference_source"]() == "internal"
    assert lab.sim.emulator.running
