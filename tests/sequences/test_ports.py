"""Steps on ports, frames around shots, and bias tees, as the samples that come out."""

import numpy as np
import pytest
from scipy.signal import lfilter
from support import edited_station, exact_p1, write

import qeed_lab
from qeed_lab import InputError, Sequence, load_pulse, load_sequence, open_station

LAB = """
instruments:
  awg:
    type: qeed_lab.instruments.TektronixAWG5208
    address: TCPIP::REPLACE::INSTR
    init: {sample_rate: 1 GS/s}
  drive: {type: qeed_lab.instruments.IqPort, init: {lo_frequency: 5 GHz, max_voltage: 0.25 V}}
  feedline:
    type: qeed_lab.instruments.IqPort
    init: {i_channel: 3, q_channel: 4, lo_frequency: 7 GHz, max_voltage: 0.2 V}
  plunger: {type: qeed_lab.instruments.BasebandPort, init: {channel: 5, max_voltage: 0.2 V}}
  switch: {type: qeed_lab.instruments.MarkerPort, init: {channel: 5, marker: 2}}
  q0:
    type: qeed_lab.instruments.Qubit
    init: {port: drive, frequency: 5.1 GHz, rabi_per_volt: 400 MHz/V, reset_time: 1 us}
  q1:
    type: qeed_lab.instruments.Qubit
    init: {port: drive, frequency: 4.9 GHz, rabi_per_volt: 400 MHz/V, reset_time: 1 us}
  readout: {type: qeed_lab.instruments.ParameterReadout, init: {parameter: digitiser.signal}}
"""
LEVELS = """
steps:
  - {level: 40 mV, port: plunger}
  - delay: 2 us
  - {level: -20 mV, port: plunger, ramp: 100 ns}
  - {gate: X180, qubit: q0}
  - {level: 10 mV, port: plunger}
  - measure
"""
CODE = 2e-5
FLIP = Sequence().gate("X180", qubit="q0")


@pytest.fixture
def lab():
    with open_station(write("lab.yaml", LAB)) as station:
        yield station


def compiled(sequence, station):
    return qeed_lab.compile_sequence(sequence, station)


def span(samples):
    found = np.flatnonzero(samples)
    return found[0], found[-1] + 1


def whole(program, channel):
    """One pass, with the wait after the shot."""
    codes = [np.tile(entry.waveforms[channel].codes, entry.repeats) for entry in program.entries]
    return program.outputs[channel].volts(np.concatenate(codes))


def tone(frequency):
    return {
        "parallel": [
            {"play": "square", "port": "feedline", "amplitude": "50 mV", "duration": "1 us"}
            | {"frequency": frequency},
            [{"delay": "200 ns"}, {"acquire": "800 ns"}],
        ]
    }


def test_a_level_waits_for_earlier_steps_and_stays_until_the_shot_ends(lab):
    sequence = load_sequence(write("levels.yaml", LEVELS))
    program = compiled(sequence, lab)
    ramp = 0.04 - 0.06 * (np.arange(100) + 0.5) / 100
    expected = np.r_[[0.04] * 2000, ramp, [-0.02] * 40, [0.01] * 100, [0] * 1000]
    np.testing.assert_allclose(whole(program, 5)[: len(expected)], expected, atol=CODE)
    assert (span(program.volts(1)), span(program.markers(1))) == ((2100, 2140), (2140, 2240))
    assert load_sequence(sequence.save("saved.yaml")) == sequence


def test_long_levels_and_long_markers_cost_no_memory(lab):
    held = (
        Sequence().sweep(v=[0.01, 0.02]).level("$v", port="plunger").marker("0.1 s", port="switch")
    )
    program = compiled(held.level(0, port="plunger").measure(), lab)
    assert program.memory < 25_000
    high = [e.repeats * np.count_nonzero(e.waveforms[5].markers) for e in program.shots[1].entries]
    assert sum(high) == 100_000_000
    assert program.outputs[5].volts(
        program.shots[1].entries[1].waveforms[5].codes
    ) == pytest.approx(0.02, abs=CODE)


def test_an_envelope_rides_on_the_level_and_the_idle_level_is_the_offset(lab):
    lab.plunger.idle_voltage(0.1)
    bump = Sequence().play("cosine", port="plunger", amplitude="-30 mV", duration="100 ns")
    program = compiled(bump.level(0.05, port="plunger").then(bump), lab)
    shape = -0.03 * np.sin(np.pi * (np.arange(100) + 0.5) / 100) ** 2
    np.testing.assert_allclose(program.volts(5), np.r_[0.1 + shape, 0.05 + shape], atol=CODE)
    assert (program.outputs[5].offset, program.held) == (0.1, {5})
    assert whole(program, 5)[200:] == pytest.approx(0.1, abs=CODE)


def test_frames_wrap_every_shot_and_tones_on_one_port_add(lab):
    for qubit, frequency in (lab.q0, "7.05 GHz"), (lab.q1, "6.98 GHz"):
        qubit.configure(prepare=[{"level": 0.04, "port": "plunger"}, {"delay": 5e-7}])
        qubit.measure([tone(frequency)])
    program = compiled(FLIP.measure().gate("X90", qubit="q1"), lab)
    drive = np.flatnonzero(program.volts(1))
    assert (drive[0], drive[drive < 1000][-1] + 1, drive[drive > 1000][0]) == (500, 540, 1540)
    times = (np.arange(1000) + 0.5) * 1e-9
    tones = sum(0.05 * np.exp(2j * np.pi * f * times) for f in (50e6, -20e6))
    played = program.volts(3) + 1j * program.volts(4)
    np.testing.assert_allclose(played, np.r_[[0] * 540, tones, [0] * 40], atol=CODE)
    assert span(program.markers(1)) == (740, 840)
    alone = compiled(FLIP.measure("q1"), lab)
    assert np.abs(alone.volts(3) + 1j * alone.volts(4)).max() == pytest.approx(0.05, abs=CODE)


def test_a_frame_that_two_qubits_share_is_played_once_unless_it_drives_them(lab):
    for qubit in lab.q0, lab.q1:
        qubit.measure([{"level": 0.01, "port": "plunger"}, {"acquire": 1e-6}])
        qubit.prepare([{"gate": "X180"}])
    program = compiled(Sequence().measure(), lab)
    assert (span(program.volts(1)), span(program.volts(5))) == ((0, 80), (80, 1080))
    lab.q1.measure([{"level": 0.02, "port": "plunger"}, {"acquire": 1e-6}])
    with pytest.raises(InputError, match="differ, and both use plunger"):
        compiled(Sequence().measure(), lab)


def test_a_frames_pulse_file_lies_beside_the_station_and_is_kept_whole(tmp_path):
    load_pulse("cosine").changed(name="mine").save(tmp_path / "lab" / "mine.yaml")
    frame = "prepare: [{play: mine.yaml, port: plunger, amplitude: 5 mV}], reset_time"
    with open_station(write("lab/lab.yaml", LAB.replace("reset_time", frame, 1))) as station:
        assert station.q0.prepare()[0]["play"]["shape"]["kind"] == "cosine"
        assert compiled(FLIP, station).volts(5).max() == pytest.approx(0.005, abs=CODE)


def test_a_pulse_and_a_measure_in_parallel_start_together(lab):
    pulse = Sequence().play("square", qubit="q0", duration="1 us")
    for branches in (pulse, Sequence().measure()), (Sequence().measure("q1"), pulse):
        program = compiled(Sequence().gate("X90", qubit="q0").parallel(*branches), lab)
        assert (span(program.markers(1)), span(program.volts(1))) == ((40, 140), (0, 1040))


def test_a_qubit_shows_and_sets_the_keys_of_its_port(lab):
    lab.q0.lo_frequency(5.05e9)
    lab.q1.configure(mixer_gain=1.1)
    assert (lab.drive.lo_frequency(), lab.q1.lo_frequency(), lab.q0.mixer_gain()) == (
        5.05e9,
        5.05e9,
        1.1,
    )
    assert lab.q1.settings.if_frequency == -150e6


@pytest.mark.parametrize("tau", [20e-6, 300e-6, 50e-3])
def test_behind_a_bias_tee_the_sample_sees_the_levels_that_were_asked_for(lab, tau):
    sequence = load_sequence(write("levels.yaml", LEVELS.replace("2 us", "30 us")))
    sequence = sequence.play("cosine", port="plunger", amplitude=0.02)

    def seen(program):
        """After many shots: the filter starts where one pass would leave it as it was."""
        volts, keep = whole(program, 5), np.exp(-1e-9 / tau)
        gathered = lfilter([1 - keep], [1, -keep], volts)[-1] / (1 - keep ** len(volts))
        return volts - lfilter([1 - keep], [1, -keep], volts, zi=[gathered * keep])[0]

    plain = compiled(sequence, lab)
    wanted = plain.volts(5)
    assert np.abs(seen(plain)[: len(wanted)] - wanted).max() > 0.02
    lab.plunger.bias_tee(tau)
    program = compiled(sequence, lab)
    np.testing.assert_allclose(seen(program)[: len(wanted)], wanted, atol=7e-5)
    assert np.abs(seen(program)).max() < 0.0401
    assert program.memory < (15_000 if tau > 1e-3 else 70_000)


def test_the_simulated_spin_needs_its_bias_tee_to_be_compensated():
    flip = Sequence().gate("X180").measure()
    with open_station(edited_station("sim_spin", ("width: 4 mV", "bias_tee: 100 us"))) as station:
        assert exact_p1(flip, station)[0] < 0.6
        station.plunger.bias_tee("100 us")
        assert exact_p1(flip, station)[0] > 0.95
        station.plunger.compensation_voltage("10 mV")
        assert exact_p1(flip, station)[0] > 0.95
        with pytest.raises(InputError, match="behind its bias tee.*max_voltage"):
            compiled(Sequence().delay("1 ms").measure(), station)


def test_an_idle_level_behind_a_bias_tee_is_refused_since_it_never_arrives():
    flip = Sequence().gate("X180").measure()
    with open_station(edited_station("sim_spin", ("width: 4 mV", "bias_tee: 1 ms"))) as station:
        station.plunger.configure(bias_tee="1 ms", idle_voltage="20 mV")
        with pytest.raises(InputError, match="plunger's bias tee blocks .* 20 mV.* DC source"):
            print(exact_p1(flip, station))
        station.plunger.idle_voltage(0)
        assert exact_p1(flip, station)[0] > 0.95


def test_a_filtered_line_reaches_each_level_and_holds_it(lab):
    lab.plunger.line_response("20 MHz")
    steps = Sequence().delay(1e-7).level(0.02, port="plunger").delay("40 us")
    volts = whole(compiled(steps.level(-0.01, port="plunger").delay("40 us"), lab), 5)
    keep = np.exp(-2 * np.pi * 0.02)
    seen = lfilter([1 - keep], [1, -keep], volts)
    assert volts.max() > 0.04
    np.testing.assert_allclose(seen[300:40_000], 0.02, atol=CODE)
    np.testing.assert_allclose(seen[40_400:80_000], -0.01, atol=CODE)


@pytest.mark.parametrize(
    ("steps", "words"),
    [
        ("{level: 0.3 V, port: plunger}", "line 1.*over plunger's max_voltage"),
        ("{level: 40, port: plunger}", "Did you mean '40 mV'"),
        ("{level: 1 mV}", "needs `port`"),
        ("{level: 1 mV, port: plungr}", "Did you mean 'plunger'"),
        ("{level: 1 mV, port: drive}", "needs BasebandPort"),
        ("{level: 1 mV, port: plunger, ramp: 1 s}", "a ramp may have"),
        ("{play: cosine, port: plunger}", "needs `amplitude`"),
        ("{play: cosine, port: plunger, amplitude: 1 mV, drag: 1}", "on a port 'drag'"),
        ("{play: cosine, port: plunger, amplitude: 1 mV, phase: 1}", "no frequency or phase"),
        ("{play: wide_H, port: plunger, amplitude: 1 mV}", "is real"),
        ("{play: cosine, port: feedline, amplitude: 0.22 V}", r"3 \(feedline\).*max_voltage"),
        ("{play: cosine, port: feedline, amplitude: 1 mV, frequency: 8 GHz}", "half the sample"),
        ("{level: 0.15, port: plunger}, {play: cosine, port: plunger, amplitude: 0.1}", "max_volt"),
        ("{parallel: [{level: 0, port: plunger}, {level: 0.1, port: plunger}]}", "use plunger"),
        ("{marker: 1 us, port: plunger}", "needs MarkerPort"),
        ("{measure: q0}, {delay: 1 us}, {measure: q1}", "one trigger for each shot"),
        ("measure, {acquire: 1 us}", "reads each qubit once"),
        ("{measure: q0, qubit: q1}", "names two qubits"),
        ("{gate: Z180, qubit: q0, amplitude: 0.5}", "plays no pulse, so `amplitude`"),
        ("{gate: Z90, qubit: q0, phase: 1}", "plays no pulse, so `phase`"),
        ("{gate: I, qubit: q0, drive_offset: 1 MHz}", "plays no pulse, so `drive_offset`"),
        ("{gate: X90, qubit: q0, drive_offset: 1.5}", "1.5 MHz"),
        ("{gate: X90, qubit: q0, drive_offset: 450 MHz}", "half the sample rate"),
    ],
)
def test_steps_that_cannot_be_played_are_refused(lab, steps, words):
    with pytest.raises(InputError, match=words):
        compiled(write("bad.yaml", f"steps: [{steps}]"), lab)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("port: drive,", "port: drive, i_channel: 1,", "belongs to the port drive"),
        ("port: drive,", "port: plunger,", "is no IqPort"),
        ("port: drive,", "port: driv,", "no instrument of that name"),
        ("port: drive,", "lo_frequency: 5.2 GHz, max_voltage: 0.25 V,", "another lo_frequency"),
        ("port: drive,", "lo_frequency: 5 GHz, max_voltage: 1 V, invert_q: true,", "invert_q"),
        ("i_channel: 3, q_channel: 4", "i_channel: 2, q_channel: 4", "shares channel 2"),
        ("{channel: 5, max", "{channel: 3, max", "another kind of port"),
        ("{channel: 5, max", "{channel: 9, max", "channel 9 for plunger, but the AWG has 8"),
        ("{channel: 5, max", "{idle_voltage: 0.3 V, channel: 5, max", "idle_voltage of 300 mV"),
        ("5, max_voltage: 0.2", "5, max_voltage: -0.2", "must be > 0"),
        ("reset_time", "measure: [{delay: 1 us}], reset_time", "need one window"),
        ("reset_time", "prepare: [{acquire: 1 us}], reset_time", "needs a `name`"),
        ("reset_time", "prepare: [measure], reset_time", "needs a `name`"),
        ("reset_time", "prepare: [{delay: $t}], reset_time", "cannot be swept"),
        ("reset_time", "prepare: [{level: 0, port: p}], reset_time", "q0's prepare: unknown port"),
    ],
)
def test_stations_that_cannot_be_right_are_refused(old, new, words):
    with pytest.raises(InputError, match=words):
        compiled(FLIP.measure(), write("bad.yaml", LAB.replace(old, new, 1)))


def test_a_marker_that_is_a_trigger_takes_no_further_pulse(sim_spin):
    for port in "gates_trigger", "readout_trigger":
        with pytest.raises(InputError, match="out of step"):
            compiled(Sequence().marker(1e-6, port=port).measure(), sim_spin)


def test_a_second_qubit_with_its_own_lo_needs_its_own_channels():
    second = """  q1:
    type: qeed_lab.instruments.Qubit
    init: {frequency: 6.1 GHz, lo_frequency: 6 GHz, rabi_per_volt: 400 MHz, max_voltage: 0.35 V}
  readout:"""
    with pytest.raises(InputError, match="q1 shares channel 1 with q0, but has another lo_freq"):
        compiled(
            Sequence().gate("X180", qubit="q1"), edited_station("sim_ideal", ("  readout:", second))
        )


@pytest.mark.parametrize("reset", [0, 7e-6, 1e-3])
def test_the_reset_time_follows_every_shot(lab, reset):
    lab.q0.reset_time(0)
    lab.q1.reset_time(reset)
    waited = len(whole(compiled(FLIP.measure(), lab), 1)) - 140
    assert reset * 1e9 <= waited < reset * 1e9 + 2400


def test_the_bare_numbers_of_a_sweep_are_judged_together(lab):
    turns = Sequence().sweep(a=np.linspace(0, 20, 41)).rz("$a", qubit="q0")
    assert load_sequence(turns.save("turns.yaml")) == turns
    offsets = Sequence().gate("X90", qubit="q0", drive_offset="$f")
    for values in {"start": -10, "stop": 10, "points": 21}, [-10, 0, 10], ["1.5 mHz"]:
        with pytest.raises(InputError, match="MHz"):
            compiled(offsets.sweep(f=values), lab)
    slow = offsets.sweep(f=["-10 Hz", "10 Hz"]).gate("X90", qubit="q0", drive_offset="3 Hz")
    assert load_sequence(slow.save("slow.yaml")) == slow
    with pytest.raises(InputError, match="deg"):
        compiled(turns.sweep(a={"start": 0, "stop": 360, "points": 9}), lab)
