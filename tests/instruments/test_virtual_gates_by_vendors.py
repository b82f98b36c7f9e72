"""One sequence with virtual gates and two readings, by QCoDeS's parser and by q1simulator."""

import json
from pathlib import Path

import numpy as np
from backends.qblox import run_by_q1simulator
from qcodes.instrument_drivers.tektronix.AWGFileParser import parse_awg_file
from support import write
from virtual_gates import at_sample

from qeed_lab import Sequence, compile_sequence

MATRIX, DECIBELS, TEES = np.array([[1, 0.4], [0.3, 1]]), (30, 32), (200e-6, 1e-3)
STATION = """instruments:
  awg:
    type: qeed_lab.instruments.%s
  P1:
    type: qeed_lab.instruments.BasebandPort
    init: {channel: 3, max_voltage: 2 V, attenuation: 30 dB, bias_tee: 200 us}
  P2:
    type: qeed_lab.instruments.BasebandPort
    init: {channel: 4, max_voltage: 2 V, attenuation: 32 dB, bias_tee: 1 ms}
  virtual:
    type: qeed_lab.instruments.VirtualGates
    init: {matrix: {vP1: {P1: 1, P2: 0.4}, vP2: {P1: 0.3, P2: 1}}}
  q0:
    type: qeed_lab.instruments.Qubit
    init:
      {frequency: 5.05 GHz, lo_frequency: 5 GHz, rabi_per_volt: 100 MHz/V, max_voltage: 1 V,
       gate_duration: 40 ns, reset_time: 1 us}
  readout: {type: qeed_lab.instruments.ParameterReadout, init: {parameter: meter.signal}}
"""
# Compiling connects to neither.
TEKTRONIX = """TektronixAWG5014C
    address: TCPIP::127.0.0.1::1::SOCKET
    init: {sample_rate: 1 GS/s, channels: {3: {amplitude: 4 Vpp}, 4: {amplitude: 4 Vpp}}}"""
QBLOX = """QbloxQCM
    address: 127.0.0.1
    init: {slot: 2}"""
WAITS = 100, 6000
SEQUENCE = (
    Sequence()
    .sweep(wait=[ns * 1e-9 for ns in WAITS])
    .level("30 mV", port="vP1")
    .acquire("1 us", name="loaded", keep=0)
    .parallel(
        Sequence().level("-10 mV", port="vP1", ramp="200 ns"),
        Sequence().delay("100 ns").level("20 mV", port="vP2", ramp="200 ns"),
    )
    .gate("X180")
    .delay("$wait")
    .play("square", port="vP2", amplitude="-8 mV", duration="60 ns")
    .level("25 mV", port="vP1")
    .acquire("1 us")
)


def written(wait):
    """In mV and ns, from the first reading to the end of the second."""
    times, pulse = np.arange(2400 + wait) + 0.5, 1340 + wait
    first = np.where(times < pulse + 60, np.interp(times, [1000, 1200], [30, -10]), 25)
    second = np.interp(times, [1100, 1300], [0, 20]) - 8 * ((pulse < times) & (times < pulse + 60))
    return np.array([first, second])


def assert_as_written(outputs, marker):
    arrived = [at_sample(*line, 1e9) for line in zip(outputs, DECIBELS, TEES, strict=True)]
    felt, rises = 1e3 * MATRIX @ arrived, np.flatnonzero(np.diff(marker.astype(int), prepend=0) > 0)
    assert len(rises) == 2 * len(WAITS)
    for (first, second), wait in zip(rises.reshape(-1, 2), WAITS, strict=True):
        assert second - first == 1400 + wait
        np.testing.assert_allclose(felt[:, first : second + 1000], written(wait), atol=30e-3)


def test_on_the_awg5014c_by_the_parser_of_qcodes():
    compile_sequence(SEQUENCE, write("station.yaml", STATION % TEKTRONIX), "out.awg")
    (waves, markers, _, repeats, *_, channels), found = parse_awg_file("out.awg")

    def whole(rows, channel):
        return np.concatenate(list(map(np.tile, rows[channels.index(channel)], repeats)))

    # The parser's zero is one level above that of QCoDeS's own writer.
    outputs = [(whole(waves, n) + 1 / 8192) * found[f"ANALOG_AMPLITUDE_{n}"] / 2 for n in (3, 4)]
    assert_as_written(outputs, whole(markers, 1))


def test_on_a_qcm_by_q1simulator():
    compile_sequence(SEQUENCE, write("station.yaml", STATION % QBLOX), "out.json")
    file, traces = json.loads(Path("out.json").read_text()), {}
    for (_, number), sequencer in run_by_q1simulator({2: ("QCM", file["sequencers"])}).items():
        routes, output = file["sequencers"][str(number)]["parameters"], sequencer.get_output()
        traces |= output | {key: output[path] for key, path in routes.items() if path in output}
    outputs = [traces[f"connect_out{n}"].data for n in (2, 3)]
    assert_as_written(outputs, np.asarray(traces["M1"].to_samples().data))
