"""A short-lived qubit's decay is not taken for a change of its gain or its frequency."""

import pytest

import qeed_lab


@pytest.mark.parametrize(
    ("t1", "t2"), [(6e-6, 12e-6), pytest.param(1e-3, 5e-6, marks=pytest.mark.slow)]
)
def test_the_plateau_of_a_short_lived_qubit_gives_its_gain(t1, t2, tmp_path):
    with qeed_lab.open_station("sim_ideal", data_dir=tmp_path) as station:
        true = station.sim.q0
        true.t1(t1)
        true.t2(t2)
        true.frequency(station.q0.frequency() - 1.5e6)
        true.rabi_per_volt(0.96 * station.q0.rabi_per_volt())
        (fit,) = qeed_lab.calibrate(station, "plateau", shots=20_000, points=11).fits
    assert fit.ok
    for name, truth in ("gain", 0.96), ("frequency_offset", -1.5e6):
        assert abs(fit.values[name].value - truth) < 3 * fit.values[name].error
    assert fit.reduced_chi2 < 1.25
