"""Files as released versions wrote them. They are never rewritten, and must always open."""

import json
import shutil
import zipfile

import h5py
import numpy as np
import pytest
from support import SAMPLES

import qeed_lab
from qeed_lab.calibration import CalibrationStore
from qeed_lab.calibration.store.check_log import read_checks
from qeed_lab.instruments.transcript import read_transcript
from qeed_lab.simulator.emulators import emulator_for
from qeed_lab.simulator.replay import replay

V1, V2 = SAMPLES / "v1", SAMPLES / "v2"


def test_pulses():
    assert qeed_lab.load_pulse(V1 / "designed.yaml").designed_for["detuning_Hz"] == 2e6
    for name in "designed.yaml", "polar.yaml", "spline.yaml", "pulse.csv":
        assert qeed_lab.inspect_pulse(V1 / name).infidelity < 1e-4


def test_a_pulse_keeps_its_virtual_z():
    pulse = qeed_lab.load_pulse(V2 / "pulse.yaml")
    assert (pulse.z_before, pulse.z_after) == (np.pi / 2, np.pi / 2)
    assert qeed_lab.inspect_pulse(pulse).infidelity < 1e-8


def test_a_sequence_and_a_station_compile_to_the_stored_program():
    program = qeed_lab.compile_sequence(V1 / "sequence.yaml", V1 / "station.yaml")
    table = np.genfromtxt(V1 / "program.csv", delimiter=",", names=True)
    for channel in 1, 4, 5, 6:
        np.testing.assert_allclose(
            program.volts(channel), table[f"ch{channel}_V"][table["point"] == 0], atol=3e-5
        )
    with h5py.File(V1 / "program.h5") as file:
        assert (file.attrs["format_version"], len(file["steps/point"])) == (1, len(program.entries))


def test_a_calibration_is_applied():
    shutil.copytree(V1 / "calibration", "qeed-data/calibration")
    with qeed_lab.open_station(V1 / "station.yaml") as station:
        assert station.metadata["calibration_version"] == 2
        assert station.coupler.e_fold() == pytest.approx(41e-3, rel=0.01)
        assert station.q0.frequency() == pytest.approx(15.99e9 - 30e3, abs=5e3)


def test_a_calibration_keeps_its_errors_and_its_checks():
    shutil.copytree(V2 / "calibration", "qeed-data/calibration")
    result = qeed_lab.track("sim_transmon")
    assert CalibrationStore("sim_transmon").version(1).errors["q0"]["frequency"] < 1e4
    assert [each.repaired for each in result.history] == [("frequency", "rabi_per_volt"), (), ()]


def test_checks_keep_what_was_believed_and_those_of_couplers():
    *_, coupler = read_checks(SAMPLES / "v3" / "checks.jsonl")
    assert coupler.believed == {"zz": -150e3}
    assert coupler.zz == pytest.approx(-190e3, abs=1e3)


def test_a_calibration_keeps_what_its_values_rest_on(caplog):
    shutil.copytree(SAMPLES / "v3" / "calibration", "qeed-data/calibration")
    with qeed_lab.open_station("sim_transmon") as station:
        assert station.q0.drag() == pytest.approx(0.537, abs=0.01)
        assert not caplog.text
    stored = CalibrationStore("sim_transmon").version().rests_on["q0"]
    assert stored["drag"]["anharmonicity"] == -260e6


@pytest.mark.parametrize(
    ("name", "index"), [("run.h5", 0), ("run.h5", 1), ("plateau.h5", 0), ("rb.h5", 0)]
)
def test_runs_open_whole_and_fit_again(name, index):
    measurement = qeed_lab.load_run(V1 / name).measurements[index]
    assert measurement.complete
    assert measurement.sequence.shots == json.loads(measurement.sequence_json)["shots"]
    again = qeed_lab.fit(measurement.routine, V1 / name).values
    for key, stored in measurement.fit["values"].items():
        assert again[key].value == pytest.approx(stored["value"], abs=stored["error"])


def test_a_sequence_with_ports_and_an_outer_axis_plays_as_it_did():
    stored = qeed_lab.load_run(V2 / "run.h5")
    assert stored.measurements[0].sequence == qeed_lab.load_sequence(V2 / "sequence.yaml")
    again = qeed_lab.run(V2 / "sequence.yaml", V2 / "station.yaml")
    now, then = (run.measurements[0].setup for run in (again, stored))
    assert (now.qubits, now.ports, now.timings) == (then.qubits, then.ports, then.timings)
    assert again.to_xarray().sizes == stored.to_xarray().sizes


def test_a_run_keeps_its_frames_axes_and_single_shots():
    run = qeed_lab.load_run(V2 / "run.h5")
    data = run.to_xarray()
    assert data.sim_q0_frequency.values.tolist() == [16e9, 16.0002e9]
    assert data.single_shots.sum("shot").values.tolist() == [[32, 28, 23], [33, 15, 15]]
    assert (data.p1 == data.single_shots.mean("shot")).all()
    setup = run.measurements[0].setup
    assert (len(setup.qubits["q0"].prepare.steps), setup.ports["plunger"].bias_tee) == (4, 0.01)


@pytest.mark.parametrize(("name", "points"), [("run.h5", 3), ("killed", 2)])
def test_a_run_keeps_its_outcomes_and_each_measurements_station(name, points):
    first, second = qeed_lab.load_run(SAMPLES / "v3" / name).measurements
    assert first.counts_at(1) == {"000": 10, "101": 30}
    assert first.leakage["q2"].tolist() == [0, 0.25, 0]
    assert (len(second.readings), second.complete) == (points, points == 3)
    assert second.readings[:2].tolist() == [[40, 0], [10, 30]]
    assert [each.setup.qubits["q0"].frequency for each in (first, second)] == [5.05e9, 5.051e9]
    assert second.snapshot == first.snapshot != {}


def test_a_run_keeps_each_reading_of_a_post_selected_sequence():
    (stored,) = qeed_lab.load_run(SAMPLES / "v3" / "readings.h5").measurements
    assert stored.sequence == qeed_lab.load_sequence(SAMPLES / "v3" / "sequence.yaml")
    assert stored.reading_names == (("herald", "q0"), ("", "q0"))
    assert stored.readings.tolist() == [[0, 11]]
    assert stored.post_selected(herald=1).readings.tolist() == [[9, 0]]


def test_an_export_for_several_cores_keeps_its_layout():
    qeed_lab.compile_sequence("robust_x180", V2 / "hdawg.yaml", "now.zip")
    with zipfile.ZipFile(V2 / "hdawg.zip") as then, zipfile.ZipFile("now.zip") as now:
        assert now.namelist() == then.namelist()
        stored, written = (json.loads(each.read("program.json")) for each in (then, now))
    assert written.keys() >= stored.keys()
    assert written["format_version"] == stored["format_version"] == 2


def test_a_transcript_opens_whole_and_replays():
    exchanges = read_transcript(V1 / "transcript.jsonl")
    assert len(exchanges) == len((V1 / "transcript.jsonl").read_text().splitlines()) - 1
    assert replay(V1 / "transcript.jsonl", emulator_for("AWG5208").answer) == []
