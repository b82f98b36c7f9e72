import json
import random
import subprocess
import sys
import time
from pathlib import Path

import pytest
from support import edited_station
from tune_up import badly_known, true_errors

import qeed_lab
from qeed_lab import InputError, load_run, open_station
from qeed_lab.calibration import CalibrationStore


def test_an_interrupted_tune_up_resumes_and_reaches_the_decoherence_limit():
    def interrupt(doing, done, total):
        if doing == "ramsey" and 0 < done < total:
            raise KeyboardInterrupt

    with open_station("sim_transmon") as station:
        badly_known(station, 4)
        station.readout.max_points(25)
        assert true_errors(station).min() > 0.01
        with pytest.raises(KeyboardInterrupt):
            qeed_lab.calibrate(station, progress=interrupt)
    (folder,) = Path("qeed-data").glob("2*")
    before = load_run(folder).measurements
    assert [each.complete for each in before] == [True, True, True, False]
    with open_station("sim_transmon") as station:
        calibrated = station.q0.settings
        station.q0.configure(frequency=5.1e9, rabi_per_volt=350e6)
        badly_known(station, 4)
        station.q0.configure(frequency=calibrated.frequency, rabi_per_volt=calibrated.rabi_per_volt)
        result = qeed_lab.calibrate(station, resume=True)
        assert result.ok
        assert true_errors(station).max() < 1e-5
    assert result.shots < 100_000
    assert result.instrument_time == pytest.approx(result.shots * 430e-6, rel=0.1)
    after = result.run.measurements
    assert [each.routine for each in after[:4]] == ["spectroscopy", "line_check", "rabi", "ramsey"]
    assert "t2_star" not in result.fits[2].values
    assert (after[3].readings[: len(before[3].readings)] == before[3].readings).all()
    interrupted, resumed = CalibrationStore("sim_transmon").history()
    assert [step.cause for step in (*interrupted.steps, resumed.steps[0])] == [
        "spectroscopy",
        "rabi",
        "ramsey",
    ]
    assert result.report.read_text().count("<img") == len(after)


def test_a_tune_up_passes_over_gates_that_cannot_be_tuned_and_times_that_have_no_end(sim_ideal):
    sim_ideal.q0.gates({"H": "wide_H"})
    result = qeed_lab.calibrate(sim_ideal, shots=50, points=12)
    assert (result.ok, sim_ideal.q0.t1()) == (True, None)
    assert {each.shots for each in result.run.measurements if "mixer" not in each.routine} == {50}
    assert result.run.measurements[0].planned_points == 12
    assert [fit.ok for fit in result.fits if fit.routine == "t1"] == [False]


def test_a_tune_up_does_not_pass_over_a_full_disk_in_a_step_that_it_could_do_without(
    sim_ideal, monkeypatch
):
    record = CalibrationStore._record

    def failing_for_lifetimes(store, qubit, changes, cause, *more):
        if cause in ("echo", "t1"):
            raise qeed_lab.InputError("cannot write: No space left on device")
        return record(store, qubit, changes, cause, *more)

    monkeypatch.setattr(CalibrationStore, "_record", failing_for_lifetimes)
    sim_ideal.sim.q0.t1(20e-6)
    with pytest.raises(qeed_lab.InputError, match="was not stored.*No space left"):
        qeed_lab.calibrate(sim_ideal, shots=100, points=12)


def test_resuming_a_finished_run_does_not_undo_a_rollback():
    qeed_lab.calibrate("sim_transmon", "ramsey")
    store = CalibrationStore("sim_transmon")
    store.rollback(0)
    result = qeed_lab.calibrate("sim_transmon", "ramsey", resume=True)
    assert [version.cause for version in store.history()] == ["ramsey", "rollback to 0"]
    assert "nothing was measured" in result.notes[-1]
    (store.folder / "0001.yaml").unlink()  # as if it had been cut off just before storing
    qeed_lab.calibrate("sim_transmon", "ramsey", resume=True)
    assert store.version().cause == "ramsey"


def test_the_loop_keeps_a_robust_gate_that_is_five_times_better(sim_transmon):
    sim_transmon.q0.configure(
        frequency=5.1012e9, rabi_per_volt=364e6, drag=0.53, t1=80e-6, t2=90e-6
    )
    result = qeed_lab.calibrate(
        sim_transmon, "robust_gates", detuning=2e6, gate="X180", sequences=8
    )
    errors = {name.partition(": ")[2]: each.value for name, each in result.fits[-2].values.items()}
    for offset in "-2 MHz", "2 MHz":
        assert errors[f"cosine at {offset}"] > 5 * errors[f"robust_X180 at {offset}"]
    assert errors["cosine at 0 Hz"] < errors["robust_X180 at 0 Hz"]
    assert sim_transmon.q0.settings.gates["X180"].max_rabi < 25.1e6
    assert "The two cross at" in result.report.read_text()


def test_the_loop_keeps_the_plain_gate_for_little_noise(sim_transmon):
    sim_transmon.q0.configure(
        frequency=5.1012e9, rabi_per_volt=364e6, drag=0.53, t1=80e-6, t2=90e-6, t2_star=20e-6
    )
    sim_transmon.q0.gates({"X90": qeed_lab.load_pulse("wide_X90").changed(name="robust_X90")})
    result = qeed_lab.calibrate(sim_transmon, "robust_gates", robust=True, gate="X90")
    assert (result.ok, sim_transmon.q0.gates()) == (True, {})
    assert result.notes[0].startswith("The plain X90 is best")
    with pytest.raises(InputError, match="noise that you state"):
        qeed_lab.calibrate(sim_transmon, "robust_gates")


def test_a_dead_line_stops_the_tune_up_with_advice_and_it_resumes_once_mended(sim_ideal):
    sim_ideal.sim.q0.rabi_per_volt(1e3)
    result = qeed_lab.calibrate(sim_ideal, shots=100)
    assert "no signal" in result.reason
    assert "Check the readout, the drive's cables" in result.reason
    assert CalibrationStore("sim_ideal").history() == []
    sim_ideal.sim.q0.rabi_per_volt(300e6)
    assert qeed_lab.calibrate(sim_ideal, resume=True).ok
    assert sim_ideal.q0.rabi_per_volt() == pytest.approx(300e6, rel=2e-3)


def test_history_diff_and_rollback(qeed):
    def frequency():
        with open_station("sim_transmon") as station:
            return station.q0.frequency()

    assert qeed("calibrate ramsey rabi --station sim_transmon")[0] == 0
    assert frequency() == pytest.approx(5.1012e9, abs=5e3)
    assert "q0.rabi_per_volt" in qeed("history --station sim_transmon")[1].splitlines()[2]
    changes = json.loads(qeed("diff 0 2 --station sim_transmon --json")[1])["changes"]
    assert changes["q0.frequency"] == {"before": 5.1e9, "after": frequency()}
    assert qeed("rollback 0 --station sim_transmon")[0] == 0
    assert frequency() == 5.1e9
    assert qeed("rollback --station sim_transmon")[0] == 0
    assert frequency() == changes["q0.frequency"]["after"]
    assert qeed("rollback 9 --station sim_transmon")[0] == 2
    assert len(CalibrationStore("sim_transmon").history()) == 4


def test_an_edit_to_the_station_file_overrules_the_store(qeed):
    qeed_lab.calibrate(edited_station("sim_transmon"), ["ramsey", "rabi"])
    with open_station(
        edited_station("sim_transmon", ("frequency: 5.1 GHz", "frequency: 5.15 GHz"))
    ) as station:
        assert station.q0.frequency() == 5.15e9
        assert station.q0.rabi_per_volt() == pytest.approx(364e6, rel=5e-3)
    assert "q0.frequency was edited" in qeed("compile rabi --station station.yaml -o x.h5")[2]


def test_a_stored_calibration_gives_the_same_samples_in_a_new_process():
    path = edited_station(
        "sim_transmon", ("gate_duration: 40 ns", "gates: {X180: {play: R1_pi, drag: 0.5}}")
    )
    with open_station(path) as station:
        assert "q0.gates" in qeed_lab.calibrate(station, ["ramsey", "fine_amplitude"]).changes
        qeed_lab.compile_sequence("rabi", station, "here.csv")
    subprocess.run(
        [sys.executable, "-m", "qeed_lab", *f"compile rabi --station {path} -o there.csv".split()],
        check=True,
    )
    assert Path("here.csv").read_bytes() == Path("there.csv").read_bytes()


@pytest.mark.slow
def test_killing_the_process_at_random_moments_loses_no_finished_point():
    code = (
        "import qeed_lab\n"
        "with qeed_lab.open_station('sim_transmon') as station:\n"
        "    station.readout.max_points(8)\n"
        "    show = lambda doing, done, total: doing == 'ramsey' and print(done, flush=True)\n"
        "    qeed_lab.calibrate(station, ['ramsey'] * 50, points=12, progress=show)\n"
    )
    chance = random.Random(0)
    for _ in range(3):
        with subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE) as process:
            lines = [process.stdout.readline() for _ in range(chance.randrange(6, 14))]
            time.sleep(chance.uniform(0, 0.2))
            process.kill()
            reported = [int(line) for line in lines + process.stdout.readlines()]
        saved = load_run(max(Path("qeed-data").glob("2*"))).measurements
        assert len(saved) >= reported.count(0)
        assert len(saved[reported.count(0) - 1].readings) >= reported[-1]
        with open_station("sim_transmon") as station:
            assert station.q0.frequency() == pytest.approx(5.1012e9, abs=1e4)
