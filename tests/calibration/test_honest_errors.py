"""On a chip, what is stored lies within its error bar of what was planted in the bench."""

import math
from contextlib import closing
from types import SimpleNamespace

import numpy as np
import pytest
from small_chips import LO, chip

import qeed_lab
from qeed_lab.calibration import Estimate, Fit, RoutineOptions
from qeed_lab.calibration.procedures.coherence_tuning import find_lifetimes
from qeed_lab.calibration.routines import crosstalk
from qeed_lab.calibration.session import Session
from qeed_lab.calibration.store.precision import known_errors
from qeed_lab.calibration.tuning import Tuner
from qeed_lab.instruments.station import Bench
from qeed_lab.runs.run_file import RunWriter

MIXED = [-150e6, -70e6]


def test_another_mixers_probe_is_not_taken_for_leakage():
    """Neither mixer leaks, but both probe with steady levels, which are tones at their one LO."""
    true = {"q0": {"crosstalk": {"q1": 0.05}}, "q1": {"crosstalk": {"q0": 0.05}}}
    with chip(MIXED, range(2), true=true, gate_duration=60e-9, isolated=True) as station:
        fits = qeed_lab.calibrate(station, "mixer_leakage", rough=True).fits
    found = [fit.values[f"mixer_offset_{part}"] for fit in fits for part in "iq"]
    assert len(found) == 4
    assert all(abs(each.value) < 3.5 * each.error < 1e-3 for each in found)


@pytest.mark.parametrize(
    "routine", ["resonator", pytest.param("dispersive_shift", marks=pytest.mark.slow)]
)
def test_a_resonators_line_is_stored_with_its_errors(routine):
    with qeed_lab.open_station("sim_chip") as station:
        truth = station.sim.q0.settings.record
        station.q0.configure(frequency=truth.frequency, time_of_flight=247e-9)
        assert qeed_lab.calibrate(station, routine, qubit="q0", points=41, span="8 MHz").ok
        errors = known_errors(Bench.of(station), "q0")
        for key in "resonator_frequency", "resonator_linewidth":
            miss = getattr(station.q0.settings, key) - getattr(truth, key)
            assert abs(miss) < 3.5 * errors[key] < 0.4e6


def test_a_larger_chip_has_a_false_share_no_more_often_than_a_pair():
    sizes = np.hypot(*np.random.default_rng(0).normal(size=(2, 10**6)))

    def false_shares(qubits, sources):
        """On one chip, on average."""
        names = [f"q{k}" for k in range(qubits)]
        run = SimpleNamespace(
            setup=SimpleNamespace(qubits=names), columns={"source": np.array(names[:sources])}
        )
        stored = 0
        for size in sizes[sizes > 3.5]:
            values = {f"{name}_share": Estimate(0.0, 1e-3) for name in names[:sources]}
            fit = Fit(values=values | {"q0_share": Estimate(1e-3 * size, 1e-3)})
            stored += len(crosstalk.update(fit, run, SimpleNamespace(crosstalk={}))["crosstalk"])
        return stored / len(sizes) * qubits * sources

    assert 0 < false_shares(2, 1) < 3 * math.exp(-8)
    assert false_shares(20, 4) < 3 * math.exp(-8)


def test_crosstalk_is_dropped_with_a_delay_or_an_lo_of_the_other_line():
    true = {"q0": {"crosstalk": {"q1": {"share": "30%", "phase": "40 deg"}}}}
    with chip((20e6, 35e6), range(2), true=true, rate=5e8) as station:
        assert qeed_lab.calibrate(station, "crosstalk", qubit="q0", span="3 us").ok
        moves = [(station.awg.ch3.delay, 2e-9), (station.awg.ch1.delay, 2e-9)]
        for parameter, value in [*moves, (station.q1.lo_frequency, LO + 20e6)]:
            assert set(station.q0.crosstalk()) == {"q1"}
            with parameter.set_to(value):
                assert station.q0.crosstalk() == {}


def test_a_t2_star_just_beyond_the_first_sweep_takes_one_more():
    """It is 56 us, which the first 40 us do not show. A sweep to twice T2 would be mostly empty."""
    true = {"q0": {"t2": 250e-6, "frequency_noise": 4e3}}
    with chip([50e6], [0], true=true, t2=250e-6, gate_duration=60e-9, reset_time=2e-3) as station:
        with closing(RunWriter("qeed-data", "t2_star")) as writer:
            session = Session(Bench.of(station), writer, None)
            find_lifetimes(Tuner(session, "q0", RoutineOptions()), ["t2_star"])
        assert station.q0.t2_star() == pytest.approx(50e-6, rel=0.15)
    assert ["t2_star" in step.fit.values for step in session.steps] == [False, True]
