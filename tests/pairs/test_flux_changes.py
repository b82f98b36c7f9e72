"""What becomes of a calibrated flux chip when its arc, its line or an idle level changes,
and when it is opened again."""

import shutil

import pytest
from flux_chips import known_chip
from support import SAMPLES

import qeed_lab
from qeed_lab import InputError, Sequence
from qeed_lab.calibration.request import Request, find_task
from qeed_lab.calibration.routine import Pair
from qeed_lab.calibration.routines.diagonal_gates import PhaseOptions, plan_phase
from qeed_lab.calibration.stages import stages_of
from qeed_lab.calibration.store.applying import apply_changes
from qeed_lab.design.cz import design_cz_for
from qeed_lab.instruments.dependents import dependents_of
from qeed_lab.instruments.station import Bench
from qeed_lab.pulses.pair_gates import CZ
from qeed_lab.simulator import true_shots

BOTH = ["q0", "q1"]


def cz_error(station):
    steps = Sequence().delay(20e-9).gate("CZ", qubits=BOTH).delay(5e-9).measure()
    qeed_lab.upload(steps, station, start=True)
    return true_shots(station, steps, BOTH, noise=False)[0].gate_errors(CZ.unitary, 16).average


@pytest.mark.slow
def test_a_calibrated_cz_keeps_its_phases_whatever_is_later_believed_of_the_arc():
    with known_chip(noise=False) as station:
        station.c01.gates({"CZ": design_cz_for(Bench.of(station).setup, "c01").pulse})
        assert qeed_lab.calibrate(station, ["conditional_phase", "gate_phases"], qubit="q0").ok
        assert (calibrated := cz_error(station)) < 3e-3
        station.q0.configure(flux_period=1.003 * station.q0.flux_period(), flux_rise_time=1.3e-9)
        assert cz_error(station) == pytest.approx(calibrated, abs=1e-6)


def test_the_square_pulse_gets_no_phases_since_it_changes_with_the_arc(sim_flux_chip):
    with pytest.raises(InputError, match="no CZ pulse yet"):
        plan_phase(Pair.on(Bench.of(sim_flux_chip), "c01"), PhaseOptions())


@pytest.mark.parametrize("task", ["flux_line", "tune_up"])
def test_a_line_that_is_measured_again_brings_the_czs_that_play_through_it(sim_flux_chip, task):
    def brought(qubit):
        request = Request((find_task(task),), {}, qubit, None)
        stages = stages_of(request, Bench.of(sim_flux_chip), whole_chip=False)
        return [(stage.task.name, stage.subjects) for stage in stages[1:]]

    assert brought("q0") == []
    sim_flux_chip.c01.phases({"CZ": (0, 0.1, 0.2)})
    assert brought("q0") == brought(None) == [("tune_up_pair", ["c01"])]
    assert brought("q1") == []  # it stays where it is during the gate


@pytest.mark.parametrize(
    ("park", "volts", "is_doubted"), [(True, 5e-4, False), (True, 5e-3, True), (False, 5e-4, True)]
)
def test_a_frequency_rests_on_the_idle_level_of_its_flux_port(
    sim_flux_chip, park, volts, is_doubted
):
    bench = Bench.of(sim_flux_chip)
    sim_flux_chip.q0.park(park)
    apply_changes(bench, "q0", {"frequency": 5.421e9, "sweet_spot": 0.0}, None, "parking", "", {})
    sim_flux_chip.Z0.idle_voltage(volts)
    found = [each.place[:2] for each in dependents_of(bench).doubted]
    assert found == [("q0", "frequency")] * is_doubted


def test_a_stored_flux_chip_and_its_circuit_open_whole(tmp_path):
    folder = shutil.copytree(SAMPLES / "v3" / "flux", tmp_path / "stored")
    (measurement,) = qeed_lab.load_run(folder / "run.h5").measurements
    with qeed_lab.open_station("sim_flux_chip", data_dir=folder) as station:
        opened = Bench.of(station).setup
    for setup in opened, measurement.setup:
        qubit, coupler = setup.qubits["q0"], setup.couplers["c01"]
        assert qubit.arc == (5.421e9, 240e6, 1.17, 0.33, 0.0002)
        assert (qubit.flux_rise_time, qubit.flux_settling) == (1.1e-9, ((0.021, 22e-9),))
        assert (qubit.confusion[1], qubit.confusion_shots) == ((0.03, 0.97), 2000)
        assert setup.ports["Z0"].idle_voltage == 0.024
        assert (coupler.coupling, coupler.spectator_phases) == (9.2e6, {"q2": 0.02})
        assert coupler.phases == {"CZ": (0, 0.5, -0.25)}
        assert coupler.gates["CZ"].sample(2e9) == pytest.approx([0, 0.2, 0.2, -0.2, -0.2, 0])
    gates = Sequence().gate("X90", qubit="q0").gate("CZ", qubits=BOTH)
    written = Sequence(shots=20, name="circuit").circuit(gates)
    written = written.play(coupler.gates["CZ"], qubits=BOTH).measure("q0")
    assert qeed_lab.load_sequence(folder / "circuit.yaml") == written == measurement.sequence
    assert measurement.counts_at(0) == {"0": 13, "1": 7}
