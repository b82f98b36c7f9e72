"""The readout routines on sim_lab, whose qubit is known and whose resonator is not."""

from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
from readout_tuning import TRUTHS, best_fidelity, know_the_qubit, reached_fidelity, tuned

import qeed_lab
from qeed_lab import InputError
from qeed_lab.calibration import RoutineOptions
from qeed_lab.calibration.procedures.cold_start import until_inside
from qeed_lab.calibration.routine import Target
from qeed_lab.calibration.routines import benchmarking, find_routine
from qeed_lab.calibration.routines.resonators import fidelity
from qeed_lab.calibration.session import Session
from qeed_lab.calibration.tuning import Tuner
from qeed_lab.instruments import Readout, Signals
from qeed_lab.instruments.station import Bench
from qeed_lab.runs.player import empty_measurement, scheduler_for
from qeed_lab.runs.run_file import RunWriter


def planned(name, lab, **options):
    routine = find_routine(name)
    return routine.plan(Target.on(Bench.of(lab), "q0"), routine.options(**options))


def test_the_routines_find_the_truth_and_nearly_the_best_fidelity(sim_lab):
    true, qubit = sim_lab.sim.q0, sim_lab.q0
    true.resonator_frequency(7.185e9)
    true.thermal_population(0.02)
    know_the_qubit(sim_lab)
    qubit.configure(readout_duration=1.5e-6, signal_0=0, signal_1=1)
    sim_lab.readout.sample_rate(300e6)
    fits = tuned(sim_lab, thrift=2)
    assert [name for name, fit in fits.items() if fit.ok][-1] == "discriminator"
    for (routine, name), key in TRUTHS.items():
        found = fits[routine].values[name]
        assert found.value == pytest.approx(true.parameters[key](), abs=3.5 * found.error)
        assert qubit.parameters[key]() == pytest.approx(found.value, abs=4 * found.error)
    assert qubit.time_of_flight() == pytest.approx(247e-9, abs=7e-9)
    assert qubit.signal_0() is None and np.shape(qubit.confusion()) == (3, 3)
    assert reached_fidelity(sim_lab, 4000) > best_fidelity(sim_lab) - 0.01

    lines = true.resonator_frequency() + true.dispersive_shift() * np.array([0, 2, 3.6])
    filling = 1 / abs(1 + 2j * (qubit.readout_frequency() - lines) / true.resonator_linewidth())
    assert qubit.readout_amplitude() * filling.max() < true.critical_amplitude()
    matrix = fits["discriminator"].figure().axes[-1]
    assert [label.get_text() for label in matrix.get_xticklabels()] == ["0", "1", "2"]


@pytest.fixture
def known(sim_lab):
    """The qubit and its resonator are known, but not the critical amplitude of 45 mV."""
    know_the_qubit(sim_lab)
    line = sim_lab.sim.q0.resonator_frequency()
    sim_lab.q0.configure(readout_frequency=line, time_of_flight=247e-9)
    sim_lab.readout.sample_rate(300e6)
    return sim_lab


def test_a_span_far_past_the_critical_amplitude_still_finds_the_best(known):
    (fit,) = qeed_lab.calibrate(known, "readout_amplitude", span="150 mV", shots=300).fits
    assert fit.ok and 0.028 < known.q0.readout_amplitude() < 0.05
    assert fit.values["assignment_fidelity"].value > 0.95


@pytest.mark.parametrize(
    ("routine", "amplitude", "options", "edge"),
    [
        ("readout_amplitude", 0.12, {"span": "150 mV", "points": 4}, "weakest"),
        ("readout_amplitude", 0.005, {"points": 4}, "strongest"),
        ("readout_duration", 0.02, {"span": "600 ns", "points": 4}, "longest"),
        ("readout_frequency", 0.02, {"span": "0.6 MHz", "points": 12}, "edge"),
    ],
)
def test_a_best_point_at_the_edge_is_rejected(known, routine, amplitude, options, edge):
    known.q0.readout_amplitude(amplitude)
    if routine == "readout_frequency":
        known.q0.readout_frequency(known.q0.readout_frequency() + 0.3e6)
    result = qeed_lab.calibrate(known, routine, shots=300, **options)
    assert (edge in result.reason, "span" in result.reason, result.changes) == (True, True, {})


def test_a_tune_up_moves_the_sweep_until_the_best_lies_inside(known):
    known.q0.configure(readout_duration=600e-9, readout_amplitude=0.04)
    with closing(RunWriter("qeed-data", "readout")) as writer:
        session = Session(Bench.of(known), writer, None)
        tuner = Tuner(session, "q0", RoutineOptions(shots=300))
        assert until_inside(tuner, fidelity.DURATION, points=5).ok
    assert len(session.steps) > 1
    assert (
        1.2e-6
        < known.q0.readout_duration()
        < max(session.steps[-1].measurement.columns["duration"])
    )


def test_a_tone_that_begins_before_the_gate_ends_is_refused(known):
    known.q0.readout_amplitude(0.04)
    flip = qeed_lab.Sequence(shots=20).gate("X180").measure()
    with known.readout_awg.trigger_latency.set_to("630 ns"):
        with pytest.raises(InputError, match="overlaps the readout.*latency of readout_awg"):
            qeed_lab.run(flip, known)
        with pytest.raises(InputError, match="latency of readout_awg"):
            qeed_lab.calibrate(known, "rabi", shots=100)
    assert not qeed_lab.run(flip, known).measurements[0].notes


def test_no_plan_passes_the_port_or_the_critical_amplitude(sim_lab):
    sim_lab.feedline.configure(max_voltage=0.1, mixer_offset_i=0.02)
    assert 0.07 < max(planned("resonator_power", sim_lab).columns["amplitude"]) < 0.08
    assert max(planned("readout_amplitude", sim_lab, span=1).columns["amplitude"]) < 0.08
    with pytest.raises(InputError, match="beyond the readout port"):
        planned("resonator_power", sim_lab, span=0.09)
    sim_lab.q0.critical_amplitude(0.015)
    for name in "dispersive_shift", "readout_frequency", "readout_amplitude", "readout_duration":
        assert max(planned(name, sim_lab).columns["amplitude"]) < 0.015


class Averager(Readout):
    """A lab's own readout, which knows nothing of tones. It answers a sweep of +-25 MHz."""

    def arm(self, qubits, points, shots):
        self.armed = points

    def fetch(self):
        rate = np.pi * (3e6 + 2j * (np.linspace(-25e6, 25e6, self.armed) - 4e6))
        return Signals(np.pi * 3e6 / rate * (1 + np.expm1(-rate * 2e-6) / (rate * 2e-6)))


def test_without_a_digitiser_only_routines_that_need_signals_run(sim_lab):
    sim_lab.readout.close()
    sim_lab.remove_component("readout")
    sim_lab.add_component(readout := Averager("readout", port="digitiser_trigger"))
    try:
        for name in "time_of_flight", "readout_duration", "readout_weights", "discriminator":
            with pytest.raises(InputError, match="Use a digitiser"):
                qeed_lab.calibrate(sim_lab, ["resonator", name])
        assert not hasattr(readout, "armed")
        assert qeed_lab.calibrate(sim_lab, "resonator", points=31).ok
        assert sim_lab.q0.readout_frequency() == pytest.approx(7.204e9, abs=1e4)
    finally:
        readout.close()


def test_a_qubit_without_a_tone_is_refused(sim_ideal):
    with pytest.raises(InputError, match="has no readout tone"):
        qeed_lab.calibrate(sim_ideal, "resonator")


def test_leakage_is_counted_in_state_2_through_the_confusion(sim_lab):
    confusion = np.array([[0.98, 0.015, 0.005], [0.04, 0.88, 0.08], [0.02, 0.23, 0.75]])
    sim_lab.q0.confusion(confusion.tolist())
    plan, bench = planned("leakage_rb", sim_lab, span=100, sequences=4), Bench.of(sim_lab)
    columns = {name: np.array(values) for name, values in plan.columns.items()}
    leaked = -np.expm1(-2e-4 * columns["n_cliffords"])
    one = 0.5 + (columns["final"] - 0.5) * 0.996 ** columns["n_cliffords"]
    chances = np.stack([(1 - one) * (1 - leaked), one * (1 - leaked), leaked], 1) @ confusion
    counts = np.random.default_rng(0).multinomial(20_000, chances)
    empty = empty_measurement(plan, bench, scheduler_for(plan, bench))
    fit = benchmarking.fit_leakage(replace(empty, columns=columns, readings=counts))
    assert fit.ok, fit.reason
    found = fit.values["leakage_per_clifford"]
    assert found.value == pytest.approx(2e-4, abs=3 * found.error)
    assert found.error < 1.5e-5
