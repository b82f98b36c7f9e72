"""Virtual gates and attenuation, against plain algebra and the emulators' own outputs."""

import numpy as np
import pytest
import virtual_gates
from support import write

import qeed_lab
from qeed_lab import InputError, Sequence, compile_sequence, open_station
from qeed_lab.calibration import CalibrationStore
from qeed_lab.calibration.store.applying import apply_changes, apply_stored
from qeed_lab.device.ports import BasebandPortSettings
from qeed_lab.device.virtual_gates import VirtualGatesSettings
from qeed_lab.instruments.station import Bench

MATRIX = np.array([[1, 0.4, 0.6], [0.3, 1, 0.5], [0, 0, 1]])
GAINS = 10 ** (-np.array([20, 20, 14]) / 20)
LINE = "frequency: 5.05 GHz, lo_frequency: 5 GHz, rabi_per_volt: 100 MHz/V"
STATION = f"""instruments:
  awg:
    type: qeed_lab.instruments.TektronixAWG5208
    address: served-by:sim
    init: {{sample_rate: 1 GS/s}}
  P1:
    type: qeed_lab.instruments.BasebandPort
    init: {{channel: 5, max_voltage: 0.2 V, attenuation: 20 dB}}
  P2:
    type: qeed_lab.instruments.BasebandPort
    init: {{channel: 6, max_voltage: 0.2 V, attenuation: 20 dB}}
  B1:
    type: qeed_lab.instruments.BasebandPort
    init: {{channel: 7, max_voltage: 0.2 V, attenuation: 14 dB, idle_voltage: 2 mV}}
  virtual:
    type: qeed_lab.instruments.VirtualGates
    init:
      matrix:
        vP1: {{P1: 1, P2: 0.4, B1: 0.6}}
        vP2: {{P1: 30%, P2: 1, B1: 0.5}}
        vB1: {{B1: 1}}
  q0:
    type: qeed_lab.instruments.Qubit
    init: {{{LINE}, max_voltage: 0.25 V, reset_time: 1 us}}
  q1:
    type: qeed_lab.instruments.Qubit
    init: {{{LINE.replace("5.05", "5.15")}, max_voltage: 0.25 V, reset_time: 1 us}}
  c01:
    type: qeed_lab.instruments.Coupler
    init: {{qubits: [q0, q1], kind: exchange, port: vB1, residual: 20 kHz, e_fold: 3 mV,
           max_rabi: 5 MHz}}
  readout: {{type: qeed_lab.simulator.SimulatedReadout, init: {{bench: sim}}}}
  sim:
    type: qeed_lab.simulator.SimulatedBench
    init: {{qubits: {{q0: {{{LINE}}}}}}}
"""
IDLE = MATRIX @ [0, 0, 2e-3]


def station_file(*edits):
    text = STATION
    for old, new in edits:
        assert old in text
        text = text.replace(old, new)
    return write("dots.yaml", text)


@pytest.fixture
def dots():
    with open_station(station_file()) as station:
        yield station


def felt(sequence, station):
    """By each virtual gate, in each sample."""
    program = compile_sequence(sequence, station)
    return MATRIX @ (GAINS[:, None] * [program.volts(n) for n in (5, 6, 7)])


@pytest.mark.parametrize("seed", [0, 2, 6])
def test_the_sample_feels_what_was_written_and_no_output_passes_its_limit(seed):
    found = virtual_gates.trial(seed)
    assert found.miss < 1e-3
    assert found.keeps_limit


def test_that_comparison_notices_a_bias_tee_that_is_not_there(monkeypatch):
    real = virtual_gates.at_sample
    monkeypatch.setattr(virtual_gates, "at_sample", lambda v, loss, _, rate: real(v, loss, 0, rate))
    assert virtual_gates.trial(6).miss > 2e-3


def test_levels_are_absolute_and_a_port_adds_to_them(dots):
    steps = Sequence().delay("10 ns").level("5 mV", port="vP1").delay("10 ns")
    volts = felt(steps.level("3 mV", port="B1").delay("10 ns").measure("q0"), dots)
    moved = [5e-3, *IDLE[1:]]
    expected = np.c_[IDLE, moved, moved + MATRIX[:, 2] * 1e-3]
    np.testing.assert_allclose(volts[:, [5, 15, 25]], expected, atol=3e-6)
    assert compile_sequence(steps, dots).outputs[7].offset == pytest.approx(2e-3 / GAINS[2], 0.05)


def test_prepare_and_measure_steps_and_a_coupler_play_on_virtual_gates(dots):
    dots.q0.prepare([{"level": "-4 mV", "port": "vP2"}, {"delay": "100 ns"}])
    dots.q0.measure([{"level": "6 mV", "port": "vP1"}, {"acquire": "200 ns"}])
    volts = felt(Sequence().gate("CZ", qubits=["q0", "q1"]).measure("q0"), dots)
    reading = np.argmax(volts[0] > 3e-3)
    np.testing.assert_allclose(volts[:2, :reading].T, [[IDLE[0], -4e-3]] * reading, atol=3e-6)
    assert volts[0, reading] == pytest.approx(6e-3, abs=3e-6)
    assert (20e3 * np.exp(volts[2, 100:reading] / 3e-3)).sum() * 1e-9 == pytest.approx(0.5, 0.01)


def test_a_coupler_knows_how_far_its_virtual_gate_can_go(dots):
    low, high = Bench.of(dots).setup.wiring.reach("c01")
    for end in low, high:
        compile_sequence(Sequence().level(end, port="c01").delay("10 ns"), dots)
        with pytest.raises(InputError, match="max_voltage"):
            compile_sequence(Sequence().level(end * 1.001, port="c01").delay("10 ns"), dots)
    assert dots.c01.idle_voltage() == 2e-3
    with pytest.raises(InputError, match="follows from the ports"):
        dots.c01.idle_voltage(0)


def test_the_limit_is_on_the_sum_and_the_refusal_names_step_and_port(dots):
    steps = "steps:\n  - {level: 25 mV, port: vP1}\n  - {level: %s, port: vP2}\n  - delay: 1 us\n"
    assert felt(write("both.yaml", steps % "20 mV"), dots)[0].max() == pytest.approx(0.025, 1e-3)
    cause = r"level of 25 mV on vP1 \(apart.yaml\D+2\) with the level of -1 mV on vP2 .* take P1 to"
    with pytest.raises(InputError, match=cause + r" 279.\d+ mV .* 20 dB .* max_voltage of 200 mV"):
        compile_sequence(write("apart.yaml", steps % "-1 mV"), dots)
    pulse = Sequence().play("square", port="vB1", amplitude="60 mV", duration="20 ns")
    with pytest.raises(InputError, match=r"pulse of 60 mV on vB1.* would take P1"):
        compile_sequence(pulse, dots)


def test_the_charge_of_a_bias_tee_counts_towards_the_limit(dots):
    dots.P1.bias_tee("100 us")
    held = Sequence().level("15 mV", port="vP1")
    compile_sequence(held.delay("10 us"), dots)
    with pytest.raises(InputError, match=r"15 mV on vP1.* take P1 .*its bias tee"):
        compile_sequence(held.delay("50 us"), dots)


def test_long_levels_behind_bias_tees_are_repeats_and_the_gates_discharge_together(dots):
    dots.B1.idle_voltage(0)
    for port, tee in (dots.P1, "80 ms"), (dots.P2, "100 ms"), (dots.B1, "150 ms"):
        port.bias_tee(tee)
    steps = Sequence().level("8 mV", port="vP1").delay("100 us").level("5 mV", port="vB1")
    program = compile_sequence(steps.delay("100 us"), dots)
    volts = np.array([program.volts(n) for n in (5, 6, 7)])
    assert sum(len(entry.waveforms[5].codes) for entry in program.entries) < volts.shape[1] / 5
    jumps = [np.flatnonzero(np.abs(np.diff(row[150_000:])) > 2e-3).tolist() for row in volts]
    assert jumps[0] == jumps[1] == jumps[2]
    assert abs(virtual_gates.at_sample(np.r_[volts[0], 0], 0, 80e-3, 1e9)[-1]) < 2e-6


def test_attenuation_needs_no_map_and_no_attenuation_changes_nothing():
    start, end = STATION.index("  virtual:"), STATION.index("  q0:")
    steps = Sequence().level("12 mV", port="P1", ramp="9 ns").delay("1 us")
    with open_station(station_file((STATION[start:end], ""), ("port: vB1", "port: B1"))) as station:
        attenuated = compile_sequence(steps, station)
        assert station.c01.settings.max_voltage == pytest.approx(0.2 * GAINS[2])
        station.P1.attenuation(0)
        plain = compile_sequence(Sequence().level("120 mV", port="P1", ramp="9 ns"), station)
    np.testing.assert_array_equal(attenuated.volts(5)[:9], plain.volts(5)[:9])


def test_a_pulse_keeps_its_area_and_its_moment_on_samples_that_do_not_coincide():
    lab = virtual_gates.Lab(np.random.default_rng(0))
    lab.rates, lab.latency = {"awg": 2.5e8, "gates": 3e8}, 401.3e-9
    lab.tees, lab.idle, lab.matrix = lab.tees * 0, lab.idle * 0, np.eye(len(lab.tees)) * 0.7 + 0.3
    steps = Sequence().play("square", port="vP0", amplitude="20 mV", duration="24 ns").measure()
    programs = compile_sequence(steps, lab.file())
    weights = np.linalg.inv(lab.matrix)[:, 0] * 10 ** (lab.decibels / 20)
    trigger, centres = np.argmax(programs["awg"].markers(2)) / 2.5e8, []
    for port, begins in (0, 0), (2, trigger + lab.latency):
        awg, channel = lab.connectors[port]
        volts, rate = programs[awg].volts(channel) / weights[port], lab.rates[awg]
        assert volts.sum() / rate == pytest.approx(20e-3 * 24e-9, 2e-3)
        centres.append(begins + np.average(np.arange(len(volts)) + 0.5, weights=volts) / rate)
    assert centres[0] == pytest.approx(centres[1], abs=0.1e-9)
    assert any("do not coincide" in note for note in programs.notes)


def test_a_map_is_stored_and_kept_in_runs_and_drops_the_gates_that_rest_on_it():
    store, matrix = CalibrationStore("store"), {"vP1": {"P1": 1.0, "P2": 0.45}, "vP2": {"P2": 1.0}}
    matrix["vB1"] = {"B1": 1.0, "P1": 0.1}
    with open_station(station_file()) as station:
        bench = Bench.of(station)
        apply_changes(bench, "c01", {"phases": {"CZ": (0.0, 0.1, 0.2)}}, store, "test", "", {})
        apply_changes(bench, "virtual", {"matrix": matrix}, store, "test", "", {})
        apply_changes(bench, "P1", {"attenuation": 19.5}, store, "test", "", {})
        assert station.c01.phases() == {}
    with open_station(station_file()) as station:
        apply_stored(Bench.of(station), store)
        parameters = station.snapshot()["instruments"]["virtual"]["parameters"]
        assert parameters["matrix"]["value"] == matrix
        with station.P1.attenuation.set_to("3 dB"):
            assert station.P1.settings.gain == pytest.approx(0.70795, 1e-4)
        steps = Sequence(shots=10).level("1 mV", port="vP1").measure("q0")
        setup = qeed_lab.load_run(qeed_lab.run(steps, station).path).measurements[0].setup
    assert (setup.virtual_gates["virtual"].matrix, setup.ports["P1"].attenuation) == (matrix, 19.5)


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        ({"a": {"P": 1, "Q": 0.5}, "b": {"P": 2, "Q": 1}, "c": {"R": 1}}, "singular.* a, b ind"),
        ({"a": {"P": 1, "Q": 0.999}, "b": {"P": 0.999, "Q": 1}}, "condition number of 1999"),
        ({"a": {"P": 1, "Q": 40}, "b": {"Q": 1}}, "a.Q: 40 has no unit.*'40 %'"),
        ({"a": {"P": "1 mV"}}, "'mV' is not a unit"),
        ({"a": {"P": float("nan")}}, "finite"),
        ({"a": {"P": 0}}, "a feels none"),
        ({"a": {"P": 1, "Q": 0.4}}, "1 virtual gates for 2 ports"),
        ({"P": {"P": 1}}, "P names both a row and a column"),
        ([[1, 0.4], [0.3, 1]], "each port by name"),
        ({"a": [1, 0.4]}, "each port by name"),
        ({}, "a row for each virtual gate"),
    ],
)
def test_a_matrix_that_cannot_be_meant_is_refused(matrix, message):
    with pytest.raises(InputError, match=message):
        VirtualGatesSettings.checked({"matrix": matrix})


@pytest.mark.parametrize(
    ("attenuation", "message"),
    [
        (0.1, "decibels or a factor. Write '0.1 dB', or '20 dB' if"),
        (20, "Write '20 dB', or '26.0206 dB' if the volts at the sample are 0.05 of"),
        (1, "decibels or a factor"),
        ("-20 dB", "must not be negative. It is the line's loss"),
        ("20 dBm", "not a unit"),
        ("10%", "not a unit"),
    ],
)
def test_an_attenuation_must_say_that_it_is_in_decibels(attenuation, message):
    with pytest.raises(InputError, match=message):
        BasebandPortSettings.checked({"channel": 1, "max_voltage": 1, "attenuation": attenuation})


@pytest.mark.parametrize(
    ("edits", "message"),
    [
        ([("  P2:\n", "  P3:\n")], "P2"),
        ([("P2: 0.4", "q0: 0.4"), ("P2: 1", "q0: 1")], "q0.* no BasebandPort"),
        ([("vP2:", "q1:")], "the name q1 is in use"),
        ([("channel: 6", "channel: 5")], "P2's channel is in a map already"),
        ([("port: vB1", "port: vB2")], "vB2"),
    ],
)
def test_a_map_that_does_not_fit_the_station_is_refused(edits, message):
    with pytest.raises(InputError, match=message):
        compile_sequence(Sequence().gate("X90", qubit="q0"), station_file(*edits))
