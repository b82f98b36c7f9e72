"""The ZZ of couplings without lines, on qubits that drift, heat up and take long to reset."""

import pytest
from small_chips import chip, part

from qeed_lab import calibrate


def coupled(ifs, lines, kind, true_zz, believed_zz, true, **believed):
    def couplings(values):
        key = "zz" if kind == "fixed" else "residual"
        return {
            f"c{k}{k + 1}": {"qubits": [f"q{k}", f"q{k + 1}"], "kind": kind, key: value}
            for k, value in enumerate(values)
        }

    parts = {name: part("Coupler", **keys) for name, keys in couplings(believed_zz).items()}
    truths = {f"q{k}": true for k in range(len(ifs))}
    bench = {"couplers": couplings(true_zz)}
    return chip(ifs, lines, None, truths, rate=5e8, parts=parts, bench=bench, **believed)


def assert_found(station, routine, truths, within):
    result = calibrate(station, routine)
    assert result.ok, result.reason
    assert [fit.routine for fit in result.fits] == ["zz"] * len(truths)
    for name, fit, truth in zip(result.subjects, result.fits, truths, strict=True):
        found = fit.values["zz"]
        assert station.components[name].zz() == pytest.approx(truth, abs=3.5 * found.error)
        assert found.error < within


def test_a_chain_of_long_lived_qubits_is_tuned_up_in_seconds_of_the_lab():
    truths, true = [-1.2e6, 400e3], {"t1": 300e-6, "t2": 200e-6, "thermal_population": 0.02}
    believed = {"reset_time": 2e-3, "gate_duration": 100e-9, "t2": 200e-6}
    with coupled([50e6] * 3, range(3), "fixed", truths, [-7e5, 0], true, **believed) as station:
        assert_found(station, "tune_up_pair", truths, 4e3)
        assert station.sim.seconds < 25


@pytest.mark.parametrize(
    "disturbance",
    [{"heat_shift": 300e6, "heat_time": 3e-6}, {"frequency_drift": 1e6}],
    ids=["heat", "drift"],
)
def test_what_moves_a_spin_is_not_taken_for_its_exchange(disturbance):
    true = {"frequency_noise": 35e3, **disturbance}
    believed = {"reset_time": 100e-6, "gate_duration": 250e-9, "t2_star": 6e-6}
    with coupled([40e6, 100e6], [0, 0], "exchange", [50e3], [0], true, **believed) as station:
        assert calibrate(station, "zz", shots=4000).ok
        assert station.c01.zz() == pytest.approx(50e3, abs=2e3)
