"""What the contract tests leave out, against the vendor's assembler and q1simulator's samples."""

import json
import subprocess
import sys
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import qblox_instruments
from backends.qblox import TOLERANCE, dummy_cluster, joined, module_of, opened, run_by_q1simulator
from support import edited_station, exact_p1, set_if

import qeed_lab
from qeed_lab import InputError, InstrumentError, Sequence
from qeed_lab.compiler.modulation import envelope_volts, mixer_ports
from qeed_lab.compiler.scheduler import Scheduler
from qeed_lab.errors import CapacityError
from qeed_lab.instruments import QbloxQCM, QbloxQCMRF
from qeed_lab.instruments.station import Bench
from qeed_lab.pulses import Gate
from qeed_lab.sequences.cliffords import random_cliffords

FLIP = Sequence().gate("X180").measure()
MIXED = (
    Sequence()
    .gate("Y90")
    .play("R1_pi", duration=51e-9, amplitude=-0.7, drive_offset=7e6)
    .delay(13e-9)
    .repeat(9, Sequence().gate("X90").rz(0.4))
    .measure()
)
SECOND_QUBIT = (
    "  readout:",
    """  q1:
    type: qeed_lab.instruments.Qubit
    init: {frequency: 4.93 GHz, lo_frequency: 5 GHz, rabi_per_volt: 90 MHz, max_voltage: 1.4 V}
  readout:""",
)


@pytest.fixture
def station():
    with opened() as station:
        station.q0.reset_time(1e-6)
        yield station


def assert_plays_the_schedule(sequence, station, tolerance=2 * TOLERANCE):
    """Every channel's samples, placed by the marker. The oscillators start with the reset."""
    qeed_lab.upload(sequence, station, start=True)
    segment = joined(station.sim.emulator.playback().loop)
    setup = Bench.of(station).setup
    schedule = Scheduler(sequence, setup).schedule(0)
    delays = {n: round(station.awg.channel_settings(n).delay * 1e9) for n in segment.traces}
    earliest = min(delays[n] for q in setup.qubits.values() for n in (q.i_channel, q.q_channel))
    delays = {number: delay - earliest for number, delay in delays.items()}
    high = np.flatnonzero(segment.traces[1].markers & 1)
    assert len(high) == schedule.marker[1] - schedule.marker[0]
    origin = high[0] - schedule.marker[0] - delays[1]
    expected = {number: np.zeros(segment.length) for number in segment.traces}
    for name, qubit in setup.qubits.items():
        volts = envelope_volts(schedule.envelope(name, 1e9), qubit)
        times = origin + np.arange(len(volts))
        ports = mixer_ports(volts * np.exp(2j * np.pi * qubit.if_frequency * times / 1e9), qubit)
        for number, port in zip((qubit.i_channel, qubit.q_channel), ports, strict=True):
            expected[number][(times + delays[number]) % segment.length] += port
    assert np.abs(expected[1]).max() > 0.02
    for number, trace in segment.traces.items():
        assert np.abs(trace.volts - expected[number]).max() < tolerance


def is_off(station):
    module = module_of(station)
    ours = module.sequencers[:2]
    return (
        station.sim.emulator.playback() is None
        and all(s.parameters[f"connect_out{n}"]() == "off" for s in ours for n in range(4))
        and not any(s.marker_ovr_value() or s.sync_en() for s in ours)
        and module.out0_offset() == 0
    )


def pretend_running(sequencer, monkeypatch):
    """A dummy's sequencer ends at once. This one runs until it is stopped."""
    status, stop = sequencer.get_sequencer_status, sequencer.stop_sequencer
    running = SimpleNamespace(state=qblox_instruments.SequencerStates.RUNNING)
    stopped = []
    monkeypatch.setattr(sequencer, "stop_sequencer", lambda: stopped.append(stop()))
    monkeypatch.setattr(sequencer, "get_sequencer_status", lambda: status() if stopped else running)
    return stopped


@pytest.mark.parametrize("interleaved", [False, True])
def test_a_thousand_cliffords_fit_assemble_and_end_where_they_should(station, interleaved):
    between = Sequence().play("R1_pi", duration=50e-9) if interleaved else None
    gate = Gate.parse("X180") if interleaved else None
    indices = random_cliffords(np.random.default_rng(4), 1000, 1, gate)
    sequence = Sequence().cliffords(indices, interleave=between).measure()
    program = qeed_lab.compile_sequence(sequence, station)
    assert program.sizes["instructions"] < (5000 if interleaved else 2500)
    assert program.memory < 150
    assert_plays_the_schedule(sequence, station)
    set_if(station, 0)  # at 100 MHz, the steps of 1 ns add up to a few percent over so many gates
    assert exact_p1(sequence, station)[0] > 0.99


def test_the_assembler_takes_a_program_at_our_limit_and_refuses_a_longer_one(station):
    def turns(count):
        angles = np.random.default_rng(0).uniform(0.1, 3, count)
        steps = [{"gate": "X90"}] * (2 * count)
        steps[::2] = [{"rz": float(angle)} for angle in angles]
        Path("long.yaml").write_text(json.dumps({"steps": [*steps, "measure"]}))
        return qeed_lab.load_sequence("long.yaml")

    fitting = turns(200)
    program = qeed_lab.upload(Sequence().sweep(n=range(40)).choose("$n", [fitting] * 40), station)
    assert 16_000 < program.sizes["instructions"] <= 16_384
    with pytest.raises(CapacityError, match="instructions"):
        qeed_lab.upload(Sequence().sweep(n=range(41)).choose("$n", [fitting] * 41), station)
    track = program.tracks[0]
    longer = replace(track, text="nop\n" * 400 + track.text)
    with pytest.raises(InstrumentError, match="loading the sequence"):
        station.awg.upload(replace(program, tracks={**program.tracks, 0: longer}))


def test_repeats_and_long_waits_become_loops(station):
    inner = Sequence().repeat(30, Sequence().gate("X90", drive_offset=1e6).rz(0.3)).gate("Y180")
    nested = Sequence().repeat(12, inner).delay(400e-6).gate("X90").measure()
    assert_plays_the_schedule(nested, station)
    assert qeed_lab.compile_sequence(nested, station).sizes["instructions"] < 80
    many = Sequence().repeat(5000, Sequence().gate("X90").rz(0.3)).delay(0.05).measure()
    assert qeed_lab.upload(many, station).sizes["instructions"] < 40


@pytest.mark.parametrize("wait", [65_535, 65_536, 65_538, 65_539, 4 * 65_535 + 1])
def test_waits_around_the_longest_instruction_are_exact(station, wait):
    two = Sequence().gate("X90").delay((wait - 40) * 1e-9).gate("X90").measure()
    assert_plays_the_schedule(two, station)


def test_a_pulse_is_stored_once_for_any_amplitude_phase_and_offset(station):
    sweep = Sequence().sweep(a=[-1, 0.3, 1], p=[0, 1.0], f=[0, 5e6])
    played = sweep.play("R1_pi", duration=50e-9, amplitude="$a", phase="$p", drive_offset="$f")
    assert qeed_lab.compile_sequence(played.measure(), station).memory == 4 + 50


@pytest.mark.parametrize(
    ("qubit", "delays", "sequencers"),
    [
        ({"lo_frequency": 5.21e9}, {}, 2),
        ({"invert_q": True}, {}, 2),
        ({"compression": 0.25}, {}, 2),
        ({"i_channel": 4, "q_channel": 1}, {1: 9e-9, 4: 9e-9}, 2),
        ({"mixer_gain": 0.8, "mixer_phase": -0.3, "invert_q": True}, {}, 3),
        ({}, {1: 2e-9}, 3),
        ({}, {2: 300e-9}, 3),
    ],
)
def test_the_line_settings_are_honoured(station, qubit, delays, sequencers):
    station.q0.configure(**qubit)
    for number, delay in delays.items():
        station.awg.submodules[f"ch{number}"].delay(delay)
    assert_plays_the_schedule(MIXED, station)
    assert len(station.sim.emulator.running) == sequencers


def test_two_qubits_share_a_pair_and_its_voltage_limit_or_have_their_own():
    def both(wait):
        first = Sequence().gate("X180", qubit="q0").delay(wait, qubit="q1")
        return first.gate("Y180", qubit="q1").measure()

    with opened("QCM", SECOND_QUBIT) as station:
        for qubit in station.q0, station.q1:
            qubit.reset_time(1e-6)
        assert_plays_the_schedule(both(5e-9), station, 3 * TOLERANCE)
        station.q0.max_voltage(0.4)
        assert_plays_the_schedule(both(40e-9), station)
        with pytest.raises(InputError, match="channel 1: .* max_voltage"):
            qeed_lab.upload(both(5e-9), station)
        station.q1.configure(i_channel=3, q_channel=4)
        assert_plays_the_schedule(both(5e-9), station)


def test_a_short_wait_is_padded_in_the_schedule_and_reported(station):
    close = Sequence().gate("X90").delay(1e-9).gate("X90").measure()
    assert "takes 4 ns" in qeed_lab.compile_sequence(close, station).notes[0]
    assert_plays_the_schedule(close, station)


def test_short_pulses_play_without_underrun_or_are_refused(station):
    def train(duration, turn):
        pulse = Sequence().play("cosine", gate="X10", duration=duration).rz(turn)
        return Sequence().repeat(400, pulse).measure()

    assert_plays_the_schedule(train(5e-9, 0), station)
    assert_plays_the_schedule(train(8e-9, 0.1), station)
    with pytest.raises(InputError, match="faster than the sequencer"):
        qeed_lab.upload(train(5e-9, 0.1), station)


def test_the_second_round_is_like_the_first_even_with_no_reset(station):
    station.q0.reset_time(0)
    sequence = qeed_lab.compile_sequence(MIXED, station).tracks[0].sequence
    twice = "move 2,R63\n" + sequence["program"].replace("jmp @sweep", "loop R63,@again")
    sequence["program"] = twice.replace("sweep:", "again:")
    settings = {"sync_en": True, "mod_en_awg": True, "connect_out0": "I"}
    played = run_by_q1simulator({2: ("QCM", {0: {"parameters": settings, "sequence": sequence}})})
    first, second = np.split(played[2, 0].get_output()["I"].data[64:], 2)
    assert np.abs(first).max() > 0.1
    assert np.abs(first - second).max() < TOLERANCE


def test_a_sweep_beyond_the_waveform_memory_is_split(station):
    station.awg.memory(250)
    sweep = Sequence().sweep(t=[100e-9, 110e-9, 120e-9])
    sequence = sweep.play("cosine", gate="X180", duration="$t").measure()
    with pytest.raises(CapacityError, match="samples of memory"):
        qeed_lab.compile_sequence(sequence, station)
    assert (qeed_lab.run(sequence, station).measurements[0].readings[:, 1] > 990).sum() == 3


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda s: s.awg.sample_rate(2e9), "1 GS/s only"),
        (lambda s: s.awg.ch1.amplitude(0.5), "range is fixed"),
        (lambda s: s.awg.ch2.line_response(200e6), "line_response"),
        (lambda s: s.q0.q_channel(5), "channels 1 to 4"),
        (lambda s: s.q0.lo_frequency(4.6e9), "half the sample rate"),
        (lambda s: s.q0.mixer_offset_q(-1.2), "channel 2: .* max_voltage"),
        (lambda s: s.q0.configure(max_voltage=3, rabi_per_volt=12e6), "modulator reaches"),
    ],
)
def test_what_a_qcm_cannot_play_is_refused(station, change, words):
    change(station)
    with pytest.raises(InputError, match=words):
        qeed_lab.compile_sequence(FLIP, station)


def test_a_qcm_rf_sets_its_oscillator_and_opens_its_output_switch():
    with opened("QCM-RF", ("slot: 4", "slot: 4\n      attenuation: 0")) as station:
        module = module_of(station)
        module.out0_att(20)
        module.sequencer0.mixer_corr_gain_ratio(1.001)
        station.q0.reset_time(1e-6)
        set_if(station, -80e6)
        assert_plays_the_schedule(MIXED, station)
        assert (module.out0_lo_freq(), module.out0_lo_en(), module.out0_att()) == (5.18e9, True, 0)
        assert (module.out1_lo_en(), module.out1_att()) == (False, 0)
        assert module.sequencer0.mixer_corr_gain_ratio() == pytest.approx(1.001)
        assert module.sequencer0.nco_freq() == -80e6  # at which sideband_cal() calibrates
        for qubit in station.q0, station.sim.q0:
            qubit.i_channel(3)
            qubit.q_channel(4)
        assert exact_p1(FLIP, station)[0] > 0.999
        station.q0.mixer_gain(1.1)
        with pytest.raises(InputError, match="external mixer"):
            qeed_lab.upload(FLIP, station)


def test_the_json_file_is_all_that_the_vendors_tools_need():
    qeed_lab.compile_sequence(FLIP, "qblox_qcm", "flip.json")
    file = json.loads(Path("flip.json").read_text())
    assert file["format_version"] == 1
    parts = {int(number): part for number, part in file["sequencers"].items()}
    with closing(dummy_cluster()) as cluster:
        for number, part in parts.items():
            for name, value in {**part["parameters"], "sequence": part["sequence"]}.items():
                cluster.module2.sequencers[number].parameters[name](value)
    played = run_by_q1simulator({2: ("QCM", parts)})[2, 0].get_output()
    turns = np.hypot(played["I"].data, played["Q"].data).sum() * 1e-9 * 250e6
    assert turns == pytest.approx(0.5, abs=1e-3)


def test_a_failure_leaves_our_outputs_off_and_the_next_upload_works(station, monkeypatch):
    def dropped():
        raise ConnectionResetError("dropped")

    station.q0.mixer_offset_i(0.001)
    with monkeypatch.context() as patch:
        patch.setattr(module_of(station).sequencer0, "start_sequencer", dropped)
        with pytest.raises(InstrumentError, match="while starting.*dropped"):
            qeed_lab.upload(FLIP, station, start=True)
    assert is_off(station)
    assert module_of(station).sequencer0.marker_ovr_en()  # it could not be cleared
    with pytest.raises(InstrumentError, match="Upload first"):
        station.awg.start()
    assert exact_p1(FLIP, station)[0] > 0.99
    assert not is_off(station)
    station.awg.stop()
    assert is_off(station)
    assert not any(each.marker_ovr_en() for each in module_of(station).sequencers)


def test_others_sequencers_are_left_alone_and_our_old_ones_are_stopped(station, monkeypatch):
    module = module_of(station)
    theirs = {"waveforms": {"theirs": {"data": [0.5] * 4, "index": 0}}, "program": "stop"}
    module.sequencer2.sequence(theirs)
    module.sequencer3.sequence(qeed_lab.compile_sequence(FLIP, station).tracks[0].sequence)
    module.out2_offset(0.25)
    module.sequencer2.connect_out0("off")
    module.sequencer2.connect_out1("off")
    stops = [pretend_running(module.sequencers[number], monkeypatch) for number in (2, 3)]
    qeed_lab.upload(FLIP, station, start=True)
    station.q0.mixer_gain(1.1)
    with pytest.raises(InstrumentError, match="sequencer2.sequence is busy"):
        qeed_lab.upload(FLIP, station)
    assert [bool(stopped) for stopped in stops] == [False, True]
    assert (list(module.sequencer2.get_waveforms()), module.out2_offset()) == (["theirs"], 0.25)


def test_reading_back_sees_a_changed_waveform_and_removing_empties(station):
    program = qeed_lab.upload(FLIP, station)
    assert station.awg.read_back(program)
    changed, sequencer = program.tracks[0].sequence, module_of(station).sequencer0
    changed["waveforms"]["qeed_1"]["data"][7] += 0.001
    sequencer.sequence(changed)
    assert station.awg.read_back(program) is False
    station.awg.remove(program)
    assert not sequencer.get_waveforms()


def test_only_a_cluster_that_we_opened_is_closed(monkeypatch):
    monkeypatch.setattr(qblox_instruments, "Cluster", lambda name, address: dummy_cluster(name))
    with closing(QbloxQCM("own", "127.0.0.1", slot=2)) as awg:
        awg.connect()
        assert QbloxQCM.exist("own_cluster")
        assert awg.get_idn()["vendor"] == "qblox"
    assert not QbloxQCM.exist("own_cluster")
    with closing(dummy_cluster()) as cluster:
        with (
            closing(QbloxQCMRF("lent", instrument=cluster, slot=2)) as awg,
            pytest.raises(InstrumentError, match="has a QCM in slot 2, a QCM-RF in slot 4"),
        ):
            awg.connect()
        assert QbloxQCM.is_valid(cluster)


@pytest.mark.parametrize(
    ("address", "words"),
    [("127.0.0.1", r'pip install "\.\[qblox\]"'), ("cluster0", "needs to be an IP address")],
)
def test_the_extra_and_an_ip_address_are_needed_to_connect(monkeypatch, address, words):
    monkeypatch.setitem(sys.modules, "qblox_instruments", None)
    file = edited_station("qblox_qcm", ("REPLACE-WITH-IP-ADDRESS", address))
    with pytest.raises(InputError, match=words):
        qeed_lab.upload(FLIP, file)


def test_compiling_imports_neither_the_vendors_package_nor_jax():
    script = (
        "import sys, qeed_lab; qeed_lab.compile_sequence('ramsey', 'qblox_qcm', 'out.json');"
        "sys.exit(bool({'jax', 'qblox_instruments'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0


def test_a_new_process_stops_our_sequencers_and_zeroes_only_our_offsets(station):
    station.q0.mixer_offset_i(0.01)
    qeed_lab.upload(Sequence().gate("X180").measure(), station, start=True)
    module = module_of(station)
    module.out2_offset(0.25)
    assert module.out0_offset() == pytest.approx(0.01, abs=1e-3)
    station.awg._ours.clear()
    station.awg._our_offsets.clear()
    qeed_lab.stop(station)
    assert (module.out0_offset(), module.out2_offset()) == (0, 0.25)
    assert station.sim.emulator.playback() is None
