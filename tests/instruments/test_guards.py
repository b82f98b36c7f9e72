"""Each limit that protects a sample, from either side, on every kind of compiler."""

import pytest
from support import edited_station

from qeed_lab import InputError, Sequence, calibrate, compile_sequence, open_station

SIGNS = pytest.mark.parametrize("sign", [1, -1])
WEAK = Sequence().gate("X90", amplitude=0.1).measure()
GATE_LINE = """instruments:
  gate:
    type: qeed_lab.instruments.BasebandPort
    init: {channel: 3, max_voltage: 50 mV}
"""


@pytest.fixture(params=["awg5208", "awg5014c", "hdawg", "keysight_33600a", "qblox_qcm"])
def station(request):
    with open_station(request.param) as opened:
        opened.q0.configure(frequency=5e9, lo_frequency=5e9, max_voltage=0.05)
        yield opened


@pytest.fixture(params=["awg5208", "awg5014c", "qblox_qcm"])
def with_gate_line(request):
    return edited_station(request.param, ("instruments:\n", GATE_LINE))


@SIGNS
def test_a_drive_of_one_sign_is_held_to_max_voltage(station, sign):
    def tone(volts):
        return Sequence().play("cosine", port="q0", amplitude=sign * volts, duration=200e-9)

    compile_sequence(tone(0.049).measure(), station)
    with pytest.raises(InputError, match="max_voltage of 50 mV"):
        compile_sequence(tone(0.051).measure(), station)


@SIGNS
def test_a_level_and_a_pulse_on_it_are_held_to_max_voltage(with_gate_line, sign):
    def steps(level, pulse):
        start = Sequence().level(sign * level, port="gate")
        return start.play("cosine", port="gate", amplitude=sign * pulse, duration=200e-9).measure()

    compile_sequence(steps(0.03, 0.019), with_gate_line)
    with pytest.raises(InputError, match="max_voltage of 50 mV"):
        compile_sequence(steps(0.03, 0.021), with_gate_line)
    with pytest.raises(InputError, match="a level of .* max_voltage of 50 mV"):
        compile_sequence(steps(0.051, -0.01), with_gate_line)


@SIGNS
def test_an_if_is_held_below_half_the_sample_rate(station, sign):
    station.q0.frequency(5e9 + sign * 0.51 * station.awg.sample_rate())
    with pytest.raises(InputError, match="half the sample rate"):
        compile_sequence(Sequence().gate("X180", amplitude=0.01).measure(), station)


@SIGNS
def test_a_coupling_is_held_to_what_max_voltage_reaches(sim_transmon_pair, sign):
    swap = Sequence().play("cosine", qubits=["q0", "q1"], duration=100e-9, amplitude=sign * 50)
    with pytest.raises(InputError, match="within max_voltage"):
        compile_sequence(swap.measure(), sim_transmon_pair)


@SIGNS
@pytest.mark.parametrize("name", ["awg5208", "awg5014c", "hdawg", "keysight_33600a"])
def test_a_channels_offset_is_held_to_max_voltage_though_no_sample_passes_it(name, sign):
    """The offset alone is at the connector from the output's switching on until the run."""
    with open_station(name) as station:
        station.q0.max_voltage(0.1)
        for channel in station.awg.ch1, station.awg.ch2:
            channel.amplitude(0.8 if name == "hdawg" else 0.75)
        station.awg.ch2.offset(sign * 0.1)
        compile_sequence(WEAK, station)
        station.awg.ch2.offset(sign * 0.3)
        with pytest.raises(InputError, match="channel 2.* offset of -?300 mV.* max_voltage of 100"):
            compile_sequence(WEAK, station)


@SIGNS
def test_a_mixers_offset_is_held_to_max_voltage(station, sign):
    station.q0.mixer_offset_q(sign * 0.051)
    with pytest.raises(InputError, match="mixer offset of -?51 mV.* max_voltage of 50 mV"):
        compile_sequence(Sequence().measure(), station)


@SIGNS
def test_an_idle_level_and_the_offset_under_it_are_held_to_max_voltage(with_gate_line, sign):
    with open_station(with_gate_line) as station:
        station.gate.idle_voltage(sign * 0.05)
        compile_sequence(WEAK, station)
        station.gate.idle_voltage(sign * 0.051)
        with pytest.raises(InputError, match="idle_voltage of -?51 mV.* max_voltage of 50 mV"):
            compile_sequence(WEAK, station)
        station.gate.idle_voltage(0)
        station.awg.ch3.offset(sign * 0.06)
        with pytest.raises(InputError, match="offset.* max_voltage"):
            compile_sequence(WEAK, station)


def test_a_chevron_stores_no_idle_level_that_a_bias_tee_would_block():
    port = """  flux:
    type: qeed_lab.instruments.BasebandPort
    init: {channel: 5, max_voltage: 0.37 V, bias_tee: 1 s}
  coupler:
    type"""
    file = edited_station(
        "sim_transmon_pair",
        ("  coupler:\n    type", port),
        ("      channel: 5\n", "      port: flux\n"),
        ("      max_voltage: 0.37 V\n      max_rabi", "      max_rabi"),
        ("[0 V, 0 MHz], [0.15 V, 10.3", "[0 V, 0.3 MHz], [0.15 V, 10.3"),
    )
    assert calibrate(file, "chevron", points=8).ok
    with open_station(file) as station:
        assert station.flux.idle_voltage() == 0
