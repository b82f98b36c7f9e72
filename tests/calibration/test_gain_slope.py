"""A drive line whose gain changes with frequency, on the bench and in the plateau routines."""

import numpy as np
import pytest
from plateau_scans import PEAK, excited
from support import edited_station, exact_p1

import qeed_lab
from qeed_lab import InputError, Sequence, load_pulse, open_station


def sloped(slope):
    return edited_station(
        "sim_transmon", ("t2: 90 us", f"t2: 90 us\n          gain_slope: {slope}")
    )


def pull(estimate, truth):
    return abs(estimate.value - truth) / estimate.error


@pytest.mark.parametrize("slope", [0.8e-8, -0.3e-8])
def test_the_bench_filters_a_pulse_as_a_sloping_line_does(sim_ideal, slope):
    sim_ideal.sim.q0.gain_slope(slope)
    offsets, pulse = np.linspace(-20e6, 20e6, 9), load_pulse("cosine", max_rabi=PEAK)
    scan = Sequence().sweep(f=offsets).play(pulse, drive_offset="$f").measure()
    line = {"is_a_filter": True, "anharmonicity": sim_ideal.sim.q0.anharmonicity()}
    expected = excited("cosine", offsets, gain_slope=slope, **line)
    assert np.abs(expected - excited("cosine", offsets, **line)).max() > 0.03
    np.testing.assert_allclose(exact_p1(scan, sim_ideal), expected, atol=2e-3)


@pytest.mark.parametrize("percent", [0.8, pytest.param(-0.015, marks=pytest.mark.slow)])
def test_the_plateau_stores_the_true_frequency_and_gain_behind_a_slope(percent):
    with open_station(sloped(f"{percent} %/MHz")) as station:
        (fit,) = qeed_lab.calibrate(station, "plateau", points=15).fits
        assert fit.ok
        assert station.q0.frequency() == pytest.approx(5.1012e9, abs=80e3)
        assert station.q0.rabi_per_volt() == pytest.approx(364e6, rel=2.5e-3)
    assert pull(fit.values["frequency_offset"], 1.2e6) < 3
    assert percent < 0.1 or pull(fit.values["gain_slope"], percent * 1e-8) < 3


@pytest.mark.slow
def test_the_plateau_by_rb_finds_the_qubit_behind_a_slope():
    with open_station(sloped("0.25 %/MHz")) as station:
        station.q0.configure(frequency=5.1012e9, rabi_per_volt=364e6, t1=80e-6, t2=90e-6)
        (fit,) = qeed_lab.calibrate(station, "plateau_rb").fits
    assert fit.ok
    assert pull(fit.values["frequency_offset"], 0) < 3.5
    assert pull(fit.values["gain"], 1) < 3.5


def test_a_slope_without_its_unit_is_refused():
    with pytest.raises(InputError, match="0.8 %/MHz"):
        open_station(sloped("0.8"))
