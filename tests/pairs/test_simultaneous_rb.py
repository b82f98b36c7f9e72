"""Simultaneous benchmarking of any set of qubits."""

import json

import pytest
from small_chips import chip, part

from qeed_lab import InputError, calibrate
from qeed_lab.calibration.routine import Target
from qeed_lab.calibration.routines import simultaneous
from qeed_lab.instruments.station import Bench
from qeed_lab.sequences.sequence import sequence_data

ZZ = {"qubits": ["q1", "q2"], "kind": "fixed", "zz": 500e3}


def four(true_couplers=None):
    believed = {"c12": part("Coupler", **ZZ)}
    decay = {f"q{k}": {"t1": 40e-6, "t2": 40e-6} for k in range(4)}
    bench = {"couplers": true_couplers or {}}
    return chip([50e6] * 4, range(4), decay, decay, rate=5e8, parts=believed, bench=bench)


def test_each_qubit_has_its_error_alone_and_together():
    with four({"c12": ZZ}) as station:
        result = calibrate(station, "simultaneous_rb", qubits="q3,q1,q2", span=30, sequences=16)
    assert result.ok, result.reason
    (fit,), (measurement,) = result.fits, result.run.measurements
    assert measurement.qubits == ("q1", "q2", "q3")
    found = {key.replace("_error_per_clifford_", " "): each for key, each in fit.values.items()}
    decay = 20 / 24 * 200e-9 * (1 / 40e-6 + 2 / 40e-6) / 6  # 20 of 24 Cliffords have a pulse
    for name in "q1 alone", "q2 alone", "q3 alone", "q3 together":
        assert found[name].value == pytest.approx(decay, abs=4 * found[name].error + 0.1 * decay)
    assert min(found["q1 together"].value, found["q2 together"].value) > 5 * decay


def test_the_cost_is_linear_in_the_qubits():
    def cliffords(qubits):
        plan = simultaneous.plan(target, simultaneous.Options(qubits=qubits, span=20))
        return json.dumps(sequence_data(plan.sequence)).count("cliffords"), len(
            plan.columns["final"]
        )

    with four() as station:
        target = Target.on(Bench.of(station), "q0")
    assert (cliffords("q0,q3"), cliffords(None)) == ((4 * 40, 3 * 40), (8 * 40, 5 * 40))


def test_the_set_is_all_or_a_qubit_with_its_neighbours():
    with four() as station:
        setup = Bench.of(station).setup

        def placed(qubit=None, **options):
            subject, options = simultaneous.Options(**options).placed(setup, qubit)
            return subject, ",".join(options.qubits)

        assert placed() == ("q0", "q0,q1,q2,q3")
        assert placed("q2") == ("c12", "q1,q2")
        assert placed(qubits=["q3", "q1"]) == ("q1", "q1,q3")
        for given, message in [
            ({"qubits": "q0"}, "two or more"),
            ({"qubits": "q0,q1,q0"}, "different"),
            ({"qubits": "q0,"}, "no qubit"),
            ({"qubits": "q0,q7"}, "no qubit 'q7'"),
            ({"qubit": "q0"}, "two or more"),
            ({"qubit": "q0", "qubits": "q1,q2"}, "not among"),
        ]:
            with pytest.raises(InputError, match=message):
                calibrate(station, "simultaneous_rb", **given)
