"""Couplings that lack a control line, and qubits with several couplings."""

import numpy as np
import pytest
from support import write

import qeed_lab
from qeed_lab import InputError, Sequence, open_station
from qeed_lab.calibration.routine import Pair
from qeed_lab.calibration.routines import ROUTINES
from qeed_lab.instruments.station import Bench
from qeed_lab.runs.setup_data import setup_data, setup_from_data

QUBITS = """
instruments:
  awg:
    type: qeed_lab.instruments.TektronixAWG5208
    address: TCPIP::REPLACE::INSTR
    init: {sample_rate: 1 GS/s}
  q0: {type: qeed_lab.instruments.Qubit, init: &q {frequency: 4.9 GHz, lo_frequency: 5 GHz,
                                                   rabi_per_volt: 400 MHz, max_voltage: 0.25 V}}
  q1: {type: qeed_lab.instruments.Qubit, init: {<<: *q, frequency: 5.05 GHz}}
  q2: {type: qeed_lab.instruments.Qubit, init: {<<: *q, i_channel: 3, q_channel: 4,
                                                lo_frequency: 5.0001 GHz}}
"""
FIXED = "kind: fixed, zz: -800 kHz"
BARRIER = "kind: exchange, channel: 5, residual: 50 kHz, e_fold: 40 mV, max_voltage: 0.2 V"
LACKING = [
    (FIXED, "no control line"),
    ("kind: exchange, residual: 200 kHz", "no control line"),
    (BARRIER, "no line that detunes"),
]


def station_with(**couplings):
    entry = "  {}: {{type: qeed_lab.instruments.Coupler, init: {{qubits: [q{}, q{}], {}}}}}\n"
    lines = (entry.format(name, *name[1:], keys) for name, keys in couplings.items())
    return write("station.yaml", QUBITS + "".join(lines))


def test_couplings_without_lines_take_no_channel_and_change_no_sample():
    steps = Sequence().gate("X90", qubit="q0").gate("X180", qubit="q2")
    alone = qeed_lab.compile_sequence(steps, station_with())
    ring = station_with(c01=FIXED, c12="kind: exchange, residual: 200 kHz", c20="kind: fixed")
    coupled = qeed_lab.compile_sequence(steps, ring)
    assert all(np.array_equal(alone.volts(n), coupled.volts(n)) for n in (1, 2, 3, 4))
    with open_station(ring) as station:
        bench = Bench.of(station)
        assert bench.channels == {"awg": {1, 2, 3, 4}}
        assert bench.setup.on("awg").period_step == 1
        assert bench.setup.neighbours("q1") == {"q0": "c01", "q2": "c12"}
        assert [Pair.on(bench, c).coupler.expected_zz for c in bench.couplers] == [-8e5, 2e5, 0]
        assert setup_from_data(setup_data(bench.setup)).couplers == bench.setup.couplers
        station.c20.zz("1 MHz")
        assert bench.setup.couplers["c20"].zz == 1e6


def test_a_barrier_alone_takes_levels():
    steps = Sequence().level("0.1 V", port="c01").delay("20 ns")
    volts = qeed_lab.compile_sequence(steps, station_with(c01=BARRIER)).volts(5)
    assert volts.max() == pytest.approx(0.1, abs=1e-4)


@pytest.mark.parametrize(("keys", "cause"), LACKING)
def test_what_needs_a_missing_line_is_refused_with_the_cause(keys, cause):
    pair = ["q0", "q1"]
    played = [Sequence().gate(gate, qubits=pair) for gate in ("iSWAP", "sqrt_SWAP", "CZ")]
    played += [Sequence().gate("CZ"), Sequence().play("cosine", qubits=pair, gate="iSWAP")]
    with open_station(station_with(c01=keys)) as station:
        for steps in played:
            with pytest.raises(InputError, match=f"q0 and q1 has {cause}"):
                qeed_lab.compile_sequence(steps, station)
        target = Pair.on(Bench.of(station), "c01")
        for name, routine in ROUTINES.items():
            if routine.on_pair and not name.startswith(("zz", "simultaneous")):
                with pytest.raises(InputError, match=cause):
                    routine.plan(target, routine.options())


@pytest.mark.parametrize(
    ("couplings", "message"),
    [
        ({"c01": "kind: fixed, channel: 5"}, "`channel` does not apply"),
        ({"c01": "kind: fixed, residual: 1 MHz"}, "`residual` does not apply"),
        ({"c01": "kind: exchange, residual: 1 MHz, e_fold: 40 mV"}, "`e_fold` does not apply"),
        ({"c01": "kind: exchange, residual: -1 MHz"}, "cannot be negative"),
        ({"c01": "kind: coupler, zz: 1 MHz"}, "`kind: fixed`"),
        ({"c01": BARRIER.removesuffix(", max_voltage: 0.2 V")}, "'max_voltage' is missing"),
        ({"c01": f"{BARRIER}, detuning_channel: 6"}, "detuning_per_volt"),
        ({"c01": f"{BARRIER}, detuning_channel: 6, detuning_per_volt: 1 GHz/V"}, "max_rabi"),
        ({"c01": FIXED, "c10": FIXED}, "c01 and c10 couple the same two qubits"),
    ],
)
def test_a_coupling_whose_keys_disagree_is_refused(couplings, message):
    with pytest.raises(InputError, match=message):
        qeed_lab.compile_sequence(Sequence().gate("X90", qubit="q0"), station_with(**couplings))
